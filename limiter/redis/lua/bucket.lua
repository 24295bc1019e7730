-- A bucket's level is the tokens in use: c.used whole tokens, plus c.carry / c.window of a token.
local function clear(c)
  c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail = 0, 0, 0, 0, 0, 0, 0
end

local function is_empty(c)
  return c.used == 0 and c.carry == 0
end

local function lowered(c, used, carry, whole, part)
  used, carry = used - whole, carry - part
  if carry < 0 then return used - 1, carry + c.window end
  return used, carry
end

local function lower(c, whole, part)
  c.used, c.carry = lowered(c, c.used, c.carry, whole, part)
end

local function limit_credit(c, whole, part)
  local used, carry = lowered(c, 0, 0, whole, part)
  if c.used < used or c.used == used and c.carry < carry then c.used, c.carry = used, carry end
end

local function advance_bucket(c, catch_up)
  if not is_empty(c) then
    lower(c, mul_div(now - c.start, c.count, c.window))
    limit_credit(c, mul_div(catch_up, c.count, c.window))
  end
  c.start = now
end

local function fill(c, cost, most)
  local used = min(c.used + cost, most)
  if used > c.used then c.used, c.expires = used, 0 end
  c.charged = now
end

local function refund_bucket(c, at, charge, amount)
  local whole, part = mul_div(max(now - at, 0), c.count, c.window)
  if c.charged <= at or charge - round_up(whole, part) >= amount then
    lower(c, amount, 0)
  elseif whole < charge then
    lower(c, charge - round_up(whole, part), math.fmod(c.window - part, c.window))
  end
  limit_credit(c, 0, 0)
end

local function bucket_wait(c, level)
  if c.used < level then return 0 end
  local whole, part = mul_div(c.used - level, c.window, c.count)
  local wait = min(whole + ceil_div(part + c.carry, c.count), MAX_DURATION)
  return c.expires > now and min(wait, c.expires - now) or wait
end

local function set_bucket_expiry(c, catch_up)
  local expires = now + bucket_wait(c, 0) + (c.charged == now and catch_up or 0)
  if expires == now then return clear(c) end
  c.expires = expires
  if c.used < 0 or is_empty(c) then
    local credit = -c.used * c.window - c.carry
    local earlier = div_mod(credit, c.count) + 1
    c.start, c.used, c.carry = now - earlier, div_mod(earlier * c.count - credit, c.window)
  end
end
