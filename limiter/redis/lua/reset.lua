-- A success clears only so many failures. For each window, the hash has a sliding log of those that have been cleared.
local TWICE_THE_LIMIT, UNLIMITED = -1, -2

local function forgive(c, amount)
  if c.algorithm == SLIDING_LOG then
    log_forget_oldest(c, amount)
  elseif amount == usage(c) then
    c.used, c.carry = 0, 0
  else
    c.used, c.carry = max(c.used - amount, 0), c.carry - max(amount - c.used, 0)
  end
end

local function clear_failures(c)
  local failures = usage(c)
  if failures <= 0 or not key then return end
  local cleared = new_counter(SLIDING_LOG, c.window == MONTH and 31 * DAY or c.window, 0, 0)
  cleared.field = string.format('cleared/%d', cleared.window)
  unpack_counter(cleared, call('HGET', key, cleared.field))
  local allowance = op.max_cleared == TWICE_THE_LIMIT and 2 * c.count or op.max_cleared
  local pruned = advance(cleared, 0)
  local amount = min(failures, allowance - cleared.used)
  if amount > 0 then
    log_add(cleared, amount)
    forgive(c, amount)
  elseif not pruned then
    return
  end
  set_expiry(cleared, 0)
  call('HSET', key, cleared.field, pack_counter(cleared))
  r.in_hash, r.counts_expire, r.movable_at = true, max(r.counts_expire, cleared.expires), max(r.movable_at, cleared.expires)
end
