-- The short form of a counts key is 12 bytes for one sliding or fixed window: the
-- window's shape, its start in seconds, its count and the previous window's count.
local SHORT, SHORT_SIZE, SHORT_COUNT_OFFSET = '<I2I4I3I3', 12, '6'
local SHORT_MOST, SHORT_LAST_START = 2^24 - 1, (2^32 - 1) * 1000
local MONTH_SHAPE = 1 -- a fixed window of length 0

-- Returns an algorithm and a window in 16 bits, or nil if they have no short form.
local function shape_of(algorithm, window)
  if window == MONTH and algorithm == FIXED_WINDOW then return MONTH_SHAPE end
  if algorithm ~= SLIDING_WINDOW and algorithm ~= FIXED_WINDOW or window % 1000 ~= 0 then return nil end
  local length, scale = window / 1000, 0
  while length >= 2^13 and length % 60 == 0 and scale < 3 do length, scale = length / 60, scale + 1 end
  return length < 2^13 and length * 8 + scale * 2 + (algorithm == FIXED_WINDOW and 1 or 0) or nil
end
