-- A counter c carries its quota (algorithm, count, window, capacity) and its state.
local function new_counter(algorithm, window, count, capacity)
  return {
    algorithm = algorithm, window = window, count = count, capacity = capacity,
    is_bucket = algorithm == 5 or algorithm == 6, field = string.format('%d/%d', algorithm, window),
    expires = 0, start = 0, used = 0, carry = 0, charged = 0, head = 0, tail = 0,
  }
end

local function advance(c, catch_up)
  if c.algorithm == SLIDING_LOG then
    return c.start <= now - c.window and log_expire(c, now - c.window)
  end
  if now >= c.expires then clear(c) end
  if c.is_bucket then
    advance_bucket(c, catch_up)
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
    log_merge_oldest(c, c.count)
  elseif c.is_bucket then
    fill(c, cost, c.capacity + c.count)
  elseif c.algorithm ~= CONCURRENCY then
    c.used = min(c.used + cost, CEILING)
  end
end

local function refund_counter(c, at, cost)
  if c.algorithm == SLIDING_LOG then
    if at >= c.start then log_remove(c, at, cost) end
  elseif c.is_bucket then
    refund_bucket(c, at, cost, cost)
  elseif at >= c.start then
    c.used = max(c.used - cost, 0)
  elseif c.algorithm == SLIDING_WINDOW and at >= c.start - c.window then
    c.carry = max(c.carry - cost, 0)
  end
end

local function correct_counter(c)
  local more = op.cost - op.charged
  if more > 0 and c.is_bucket then
    fill(c, more, CEILING)
  elseif more > 0 then
    charge_counter(c, more)
  elseif c.is_bucket then
    refund_bucket(c, op.at, op.charged, -more)
  else
    refund_counter(c, op.at, -more)
  end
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

local function set_expiry(c, catch_up)
  if c.is_bucket then
    set_bucket_expiry(c, catch_up)
  elseif is_empty(c) then
    clear(c)
  elseif c.algorithm == SLIDING_LOG then
    c.expires = c.charged + c.window
  elseif c.algorithm == SLIDING_WINDOW and c.used > 0 then
    c.expires = window_end(c) + c.window
  else
    c.expires = now + reset(c)
  end
end
