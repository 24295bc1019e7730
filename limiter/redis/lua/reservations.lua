-- There is only one reservation for each request in flight, so they all share one
-- hash field. They are (time, amount) pairs, oldest first.
local reservations, reserved

local function reservations_expire(made_by)
  local from = 1
  while from < #reservations do
    local at, amount = unpacked('<dd', reservations, from)
    if at > made_by then break end
    from, reserved = from + 16, reserved - amount
  end
  if from == 1 then return false end
  reservations = reservations:sub(from)
  return true
end

-- Changes the amount reserved at the given time, and reports whether there was any.
local function reservations_change(at, change)
  for from = #reservations - 15, 1, -16 do
    local when, had = unpacked('<dd', reservations, from)
    if when < at then break end
    if when == at then
      local amount = max(had + change, 0)
      reservations = reservations:sub(1, from - 1) .. (amount > 0 and pack('<dd', at, amount) or '') .. reservations:sub(from + 16)
      reserved = reserved + amount - had
      return true
    end
  end
  return false
end

local function reservations_add(amount)
  if not reservations_change(now, amount) then
    reservations, reserved = reservations .. pack('<dd', now, amount), reserved + amount
  end
end
