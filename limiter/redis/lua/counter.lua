-- A counter c carries its quota (algorithm, count, window, capacity) and its state.
local SLIDING_WINDOW, SLIDING_LOG, FIXED_WINDOW, ANCHORED_WINDOW, CONCURRENCY = 1, 2, 3, 4, 7
local MONTH = -1

local function clear(c)
  c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail = 0, 0, 0, 0, 0, 0, 0
end

local function drain(c, whole, part)
  c.used, c.carry = c.used - whole, c.carry - part
  if c.carry < 0 then c.used, c.carry = c.used - 1, c.carry + c.window end
  if c.used < 0 then c.used, c.carry = 0, 0 end
end

local function advance(c)
  if c.algorithm == SLIDING_LOG then
    return c.start <= now - c.window and log_expire(c, now - c.window)
  end
  if now >= c.expires then clear(c) end
  if c.is_bucket then
    if c.used + c.carry > 0 then drain(c, mul_div(now - c.start, c.count, c.window)) end
    c.start = now
  elseif c.algorithm == ANCHORED_WINDOW then
    if c.used == 0 then c.start = now end
  elseif c.algorithm ~= CONCURRENCY then
    local start = c.window == MONTH and month_around(now) or now - math.fmod(now, c.window)
    if start ~= c.start then c.start, c.used, c.carry = start, 0, c.used end
  end
  return false
end

local function window_end(c)
  if c.window == MONTH then return (select(2, month_around(c.start))) end
  return c.start + c.window
end

local function usage(c)
  if c.algorithm == SLIDING_WINDOW and c.carry > 0 then
    return c.used + round_up(mul_div(c.carry, window_end(c) - now, c.window))
  end
  return round_up(c.used, c.carry)
end

local function charge_counter(c, cost)
  if c.algorithm == SLIDING_LOG then
    log_add(c, cost)
    log_fold_beyond(c, c.count)
  elseif c.is_bucket then
    c.used, c.charged = max(c.used, min(c.used + cost, c.capacity + c.count)), now
  elseif c.algorithm ~= CONCURRENCY then
    c.used = min(c.used + cost, CEILING)
  end
end

local function refund_counter(c, at, cost)
  if c.algorithm == SLIDING_LOG then
    if at >= c.start then log_remove(c, at, cost) end
  elseif c.is_bucket and c.charged <= at then
    drain(c, cost, 0)
  elseif c.is_bucket then
    local whole, part = mul_div(now - at, c.count, c.window)
    if whole < cost then drain(c, cost - round_up(whole, part), math.fmod(c.window - part, c.window)) end
  elseif at >= c.start then
    c.used = max(c.used - cost, 0)
  elseif c.algorithm == SLIDING_WINDOW and at >= c.start - c.window then
    c.carry = max(c.carry - cost, 0)
  end
end

local function bucket_wait(c, level)
  local whole, part = mul_div(c.used - level, c.window, c.count)
  return min(whole + ceil_div(part + c.carry, c.count), MAX_DURATION)
end

local function reset(c)
  if c.is_bucket then return bucket_wait(c, 0) end
  if c.algorithm == CONCURRENCY then return 0 end
  if c.algorithm == SLIDING_LOG and c.used == 0 then return c.window end
  return window_end(c) - now
end

local function wait(c, level)
  if level < 0 then return max(reset(c), c.window) end
  if c.is_bucket then return bucket_wait(c, level) end
  if c.algorithm == SLIDING_LOG then return log_when_down_to(c, level) + c.window - now end
  local ends = window_end(c)
  if c.algorithm == SLIDING_WINDOW then
    local fading, room = c.carry, level - c.used
    if room < 0 then ends, fading, room = ends + c.window, c.used, level end
    ends = ends - mul_div(room, c.window, fading)
  end
  return ends - now
end

local function seal(c)
  if c.used + c.carry == 0 then
    clear(c)
  elseif c.algorithm == SLIDING_LOG then
    c.expires = c.charged + c.window
  elseif c.algorithm == SLIDING_WINDOW and c.used > 0 then
    c.expires = window_end(c) + c.window
  else
    c.expires = now + reset(c)
  end
end
