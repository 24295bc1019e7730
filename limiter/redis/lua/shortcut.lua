-- Nearly every op is an allowed take from one window in the short form, or corrects such a take. The shortcut
-- does only those, with the same result as the general code, at a fraction of its cost.

-- Applies an op to those of the records first to last for which it can, and puts their brief answers in answers.
-- It is one function, so that the loop finds all that the records have in common in locals, which are Lua's fastest.
local function take_shortcut(packed, first, last, n, answers)
  local kind, flags, quotas = packed:byte(1, 3)
  if kind ~= TAKE and kind ~= CORRECT or flags >= 2 or quotas ~= 1 then return end
  local times, cost, hold, _, _, spelling, at, _, _, algorithm, _, window, capacity = unpacked('<dddddddddBddd', packed, 5)
  local shape = hold == 0 and times < 2^16 and spelling == 0 and clock <= SHORT_LAST_START and shape_of(algorithm, window)
  if not shape then return end

  local start, slides = clock - clock % window, algorithm == SLIDING_WINDOW
  local ends = start + window
  if window == MONTH then start, ends = month_around(clock) end
  local second, left = start / 1000, ends - clock
  local previous, admitted, amount, most = slides and second - window / 1000, times, times * cost, min(capacity, SHORT_MOST)
  if kind == CORRECT then
    -- Its last number is what was charged. The difference is due even beyond the limit.
    admitted, amount, most = 0, cost - unpacked('<d', packed, #packed - 7), SHORT_MOST
  end
  if amount == 0 or amount < 0 and at < start then return end
  local head, ttl = pack('<BI6I2', 1, clock, admitted), string.format('%d', left + (slides and window or 0) + grace)

  local keys = KEYS
  local values, any_hash = call('MGET', unpack(keys, n + first, n + last)), call('EXISTS', unpack(keys, first, last)) > 0
  for i = first, last do
    local value, used, carry, fading = values[i - first + 1], amount, 0, 0
    local fits = not value or #value == SHORT_SIZE
    if value and fits then
      local its_shape, its_second, had, had_before = unpacked(SHORT, value)
      if its_second == second then
        used, carry = used + had, had_before
      elseif its_second == previous then
        carry = had
      end
      if carry > 0 then fading = math.ceil(carry * left / window) end
      fits = its_shape == shape and its_second <= second and carry * left < 2^52 -- Beyond that, the division is not exact.
    end

    if fits and used > 0 and used + fading <= most and not (any_hash and (first == last or call('EXISTS', keys[i]) > 0)) then
      local count, is_written = pack('<I3', used), nil
      if used > amount then
        -- The window's first take has written the rest of the value, and its TTL.
        is_written = try('SETRANGE', keys[n + i], SHORT_COUNT_OFFSET, count) == SHORT_SIZE
      else
        is_written = not try('SET', keys[n + i], pack(SHORT, shape, second, used, carry), 'PX', ttl).err
      end
      if is_written then answers[2 * i - 1], answers[2 * i] = head, fading == 0 and count or pack('<I3', used + fading) end
    end
  end
end
