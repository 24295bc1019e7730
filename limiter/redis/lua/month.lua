local MONTH, DAY = -1, 86400000

-- Returns the start and end of the calendar month that contains now. Redis's Lua has no os.date.
local function month_around(now)
  local function first_day(month) -- months since March of year 0, so that leap days end a year
    local year, rest = floor(month / 12), month % 12
    return year * 365 + floor(year / 4) - floor(year / 100) + floor(year / 400) + floor((153 * rest + 2) / 5) - 719468
  end
  local day = floor(now / DAY)
  local month = floor((day + 719468) / 30.436875) + 1
  while first_day(month) > day do month = month - 1 end
  return first_day(month) * DAY, first_day(month + 1) * DAY
end
