local CEILING, DAY = 2^50, 86400000
local MAX_DURATION = 3660 * DAY

local function div_mod(a, b)
  local remainder = math.fmod(a, b)
  return (a - remainder) / b, remainder
end

local function ceil_div(a, b)
  return (div_mod(a + b - 1, b))
end

local function round_up(quotient, remainder)
  return quotient + min(remainder, 1)
end

-- a * b / c and its remainder. A product too large for a double is built up bit by bit.
local function mul_div(a, b, c)
  local quotient, remainder = 0, 0
  if a * b < 2^53 then
    quotient, remainder = div_mod(a * b, c)
  else
    local whole, part = div_mod(b, c)
    for bit = 52, 0, -1 do
      quotient, remainder = quotient * 2, remainder * 2
      if a >= 2^bit then
        a, quotient, remainder = a - 2^bit, quotient + whole, remainder + part
      end
      while remainder >= c do
        quotient, remainder = quotient + 1, remainder - c
      end
    end
  end
  if quotient >= CEILING then return CEILING, 0 end
  return quotient, remainder
end

-- Returns the start and end of the calendar month that contains now. Redis's Lua has no os.date.
local function month_around(now)
  local function first_day(month) -- months since March of year 0, so that leap days end a year
    local year, rest = div_mod(month, 12)
    return year * 365 + floor(year / 4) - floor(year / 100) + floor(year / 400) + floor((153 * rest + 2) / 5) - 719468
  end
  local day = floor(now / DAY)
  local month = floor((day + 719468) / 30.436875) + 1
  while first_day(month) > day do month = month - 1 end
  return first_day(month) * DAY, first_day(month + 1) * DAY
end
