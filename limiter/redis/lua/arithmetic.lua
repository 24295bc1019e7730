local CEILING = 2^50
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
