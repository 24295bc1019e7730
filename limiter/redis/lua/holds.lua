-- There is only one reservation for each request in flight, so they all share one
-- hash field. They are (time, amount) pairs, oldest first.
local holds, held

local function holds_expire(made_by)
  local from = 1
  while from < #holds do
    local at, amount = unpacked('<dd', holds, from)
    if at > made_by then break end
    from, held = from + 16, held - amount
  end
  if from == 1 then return false end
  holds = holds:sub(from)
  return true
end

-- Changes the amount reserved at the given time, and reports whether there was any.
local function holds_change(at, change)
  for from = #holds - 15, 1, -16 do
    local when, had = unpacked('<dd', holds, from)
    if when < at then break end
    if when == at then
      local amount = max(had + change, 0)
      holds = holds:sub(1, from - 1) .. (amount > 0 and pack('<dd', at, amount) or '') .. holds:sub(from + 16)
      held = held + amount - had
      return true
    end
  end
  return false
end

local function holds_add(amount)
  if not holds_change(now, amount) then
    holds, held = holds .. pack('<dd', now, amount), held + amount
  end
end
