-- Nearly every op takes from one window in the short form, and is allowed. The shortcut
-- does only that, with the same result as the general code, at a fraction of its cost.

-- Works out what all the keys under an op have in common. It returns false for any other kind of op.
local function plan_shortcut(packed)
  local kind, flags, quotas = packed:byte(1, 3)
  if kind ~= TAKE or flags >= 2 or quotas ~= 1 then return false end
  local times, cost, hold, _, _, spelling, _, _, _, algorithm, _, window, capacity = unpacked('<dddddddddBddd', packed, 5)
  local shape = hold == 0 and cost > 0 and times < 2^16 and spelling == 0 and clock <= SHORT_LAST_START and shape_of(algorithm, window)
  if not shape then return false end

  local start, slides = clock - clock % window, algorithm == SLIDING_WINDOW
  local ends = start + window
  if window == MONTH then start, ends = month_around(clock) end
  local second, left = start / 1000, ends - clock
  return {
    shape = shape, second = second, previous = slides and second - window / 1000, left = left, window = window,
    amount = times * cost, most = min(capacity, SHORT_MOST),
    ttl = string.format('%d', left + (slides and window or 0) + grace),
    answer_head = pack('<BI6I2', 1, clock, times),
  }
end

-- Returns a brief answer, or nothing if it has changed nothing.
local function take_shortcut(plan, counts_key, value)
  local used, carry, fading = plan.amount, 0, 0
  if value then
    if #value ~= SHORT_SIZE then return end
    local shape, second, had, had_before = unpacked(SHORT, value)
    if shape ~= plan.shape or second > plan.second then return end
    if second == plan.second then
      used, carry = used + had, had_before
    elseif second == plan.previous then
      carry = had
    end
    if carry > 0 then
      if carry * plan.left >= 2^52 then return end -- The division would not be exact.
      fading = math.ceil(carry * plan.left / plan.window)
    end
  end
  if used + fading > plan.most then return end

  local count = pack('<I3', used)
  if used > plan.amount then
    -- The window's first take has written the rest of the value, and its TTL.
    if try('SETRANGE', counts_key, SHORT_COUNT_OFFSET, count) ~= SHORT_SIZE then return end
  elseif try('SET', counts_key, pack(SHORT, plan.shape, plan.second, used, carry), 'PX', plan.ttl).err then
    return
  end
  return plan.answer_head .. (fading == 0 and count or pack('<I3', used + fading))
end
