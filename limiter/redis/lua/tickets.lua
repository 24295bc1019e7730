-- A login attempt's reservation is also listed under a ticket, which its proxy chose.
-- A proxy that has lost a reply can then end the reservation without knowing whether
-- it exists, and can safely repeat that. The field is (ticket, time) pairs.
local tickets, had_tickets

local function tickets_add(ticket)
  tickets = tickets .. pack('<dd', ticket, now)
end

-- Removes a ticket, and returns the time of its reservation or nil.
local function tickets_redeem(ticket)
  for from = #tickets - 15, 1, -16 do
    local listed, at = unpacked('<dd', tickets, from)
    if listed == ticket then
      tickets = tickets:sub(1, from - 1) .. tickets:sub(from + 16)
      return at
    end
  end
end

-- Drops the tickets that are older than every reservation.
local function tickets_expire()
  if reservations == '' then tickets = '' end
  while tickets ~= '' and unpacked('<d', tickets, 9) < unpacked('<d', reservations) do
    tickets = tickets:sub(17)
  end
end
