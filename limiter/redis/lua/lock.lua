-- A lockout's record notes when its lock ends, and keeps to that under other terms.
local function locked_for()
  local longest = 0
  for _, c in ipairs(counters) do
    if usage(c) >= c.capacity then longest = max(longest, wait(c, c.capacity - 1)) end
  end
  return longest
end

local function inherited_lock()
  return op.terms > 0 and op.terms ~= r.lock_terms and max(r.locked_until - now, 0) or 0
end

-- Brings the lock up to date with the op's counters, and reports whether that changed it.
local function note_lock()
  if op.terms == 0 or #counters == 0 then return false end
  local time = locked_for()
  if time == max(r.locked_until - now, 0) or time < inherited_lock() then return false end
  r.locked_until, r.lock_terms, r.has_new_lock = now + time, op.terms, true
  return true
end
