-- A reservation is also listed under a ticket, which its proxy chose. A proxy that has lost a reply
-- can then end the reservation without knowing whether it exists. The field is (ticket, time) pairs.
local tickets, had_tickets

-- Adds n tickets, which count up from the first.
local function tickets_add(first, n)
  local list = {tickets}
  for i = 1, n do list[i + 1] = pack('<dd', first + i - 1, now) end
  tickets = table.concat(list)
end

-- Removes a ticket, and returns the time of its reservation or nil.
local function tickets_redeem(ticket)
  local wanted, from = pack('<d', ticket), 0
  repeat from = tickets:find(wanted, from + 1, true) until not from or from % 16 == 1
  if not from then return nil end
  local at = unpacked('<d', tickets, from + 8)
  tickets = tickets:sub(1, from - 1) .. tickets:sub(from + 16)
  return at
end

-- Drops the tickets that are older than every reservation.
local function tickets_expire()
  if reservations == '' then tickets = '' end
  while tickets ~= '' and unpacked('<d', tickets, 9) < unpacked('<d', reservations) do
    tickets = tickets:sub(17)
  end
end
