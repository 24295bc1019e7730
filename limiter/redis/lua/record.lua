-- The record r of one key, and what each kind of op does to it.
local ALLOWED, EXCEEDED, BUSY, BLOCKED = 0, 1, 2, 3
local BUSY_WAIT, SLOW_RESERVATION, STALE_RESERVATION, MIXED_SPELLING = 1000, 5000, 60000, 1

local function new_result()
  return {verdict = ALLOWED, taken = 0, tripped = 0, wait = 0, quota = 1, used = 0, reset = 0}
end

local function describe(result)
  local least
  for i, c in ipairs(counters) do
    local used = max(usage(c) + reserved, 0)
    local share = max(c.capacity - used, 0) / c.capacity
    if not least or share < least then least, result.quota, result.used = share, i, used end
  end
  if least then result.reset = reset(counters[result.quota]) end
end

local function describe_block(result)
  result.verdict, result.wait, result.reset = BLOCKED, r.blocked_until - now, r.blocked_until - now
end

local function wait_for_expiry(c, level)
  local time = r.reservations_expire - now
  return level >= reserved and min(time, wait(c, level - reserved)) or time
end

local function evaluate(result)
  if now < r.blocked_until then return describe_block(result) end
  result.verdict, result.wait = ALLOWED, 0
  local inherited = inherited_lock()
  if inherited > 0 and #counters > 0 then
    result.verdict, result.wait, result.quota, result.used, result.reset = EXCEEDED, inherited, 1, counters[1].capacity, inherited
  end
  for i, c in ipairs(counters) do
    local used, level = usage(c), c.capacity - op.cost
    if used + reserved > level then
      local verdict, time = BUSY, BUSY_WAIT
      if c.algorithm ~= CONCURRENCY then
        if used > level then
          verdict, time = EXCEEDED, wait(c, level)
        else
          local age = now - unpacked('<d', reservations, #reservations - 15)
          if age >= SLOW_RESERVATION then verdict, time = age >= STALE_RESERVATION and EXCEEDED or BUSY, wait_for_expiry(c, level) end
        end
      end
      if result.verdict == ALLOWED or verdict < result.verdict or verdict == result.verdict and time > result.wait then
        result.verdict, result.wait = verdict, time
        result.quota, result.used, result.reset = i, max(used + reserved, 0), max(reset(c), time)
      end
    end
  end
end

-- It must come before the op adds to the counts.
local function note_spelling()
  local fresh = true
  for _, c in ipairs(counters) do fresh = fresh and is_empty(c) end
  r.spelling = (fresh or r.spelling == op.spelling) and op.spelling or MIXED_SPELLING
end

local function charge(at, cost)
  if cost == 0 then return end
  note_spelling()
  for _, c in ipairs(counters) do
    if at >= c.start or c.algorithm ~= FIXED_WINDOW and c.algorithm ~= ANCHORED_WINDOW then charge_counter(c, cost) end
  end
end

local function clear_counters()
  -- This also removes the windows that this op does not name.
  if key then call('UNLINK', key) end
  r.counts_expire, r.locked_until, counts = 0, 0, counts and {}
  for _, c in ipairs(counters) do clear(c) end
end

local function block(length, result)
  r.blocked_until = max(r.blocked_until, now + length)
  clear_counters()
  describe_block(result)
  result.tripped = 1
end

-- Admits as many of op.times requests as the quotas allow, and returns how many that is.
local function admit(result)
  evaluate(result)
  if result.verdict ~= ALLOWED then return 0 end
  local admitted = op.times
  if op.cost > 0 and #counters > 0 and not op.dry_run then
    for _, c in ipairs(counters) do
      if admitted > 1 then admitted = min(admitted, (div_mod(c.capacity - usage(c) - reserved, op.cost))) end
    end
    if op.hold > 0 then
      reservations_add(admitted * op.cost)
      if op.ticket > 0 then tickets_add(op.ticket, admitted) end
      r.reservations_expire = max(r.reservations_expire, now + op.hold)
    else
      charge(now, admitted * op.cost)
    end
    result.taken = 1
  end
  describe(result)
  return admitted
end

local function refuse(result, times)
  evaluate(result)
  if op.patience > 0 and result.verdict ~= BLOCKED and (result.verdict == BUSY or result.wait <= op.patience) then return end
  if op.waits_if_busy and result.verdict == BUSY then return end
  r.refusals = r.refusals + times
  if result.verdict == BLOCKED or result.verdict == BUSY and counters[1].algorithm ~= CONCURRENCY then return end
  if #op.steps > 0 then
    if now >= r.remembered_until then r.breaches = 0 end
    r.breaches, r.remembered_until = r.breaches + 1, now + op.memory
    block(op.steps[min(r.breaches, #op.steps)], result)
    result.used = r.breaches
  elseif op.count_refused and op.cost > 0 then
    charge(now, times * op.cost)
    result.taken = 1
    evaluate(result)
  end
end

local function succeed()
  if op.hold == 0 and op.at > 0 then
    for _, c in ipairs(counters) do refund_counter(c, op.at, op.cost) end
  end
  if r.spelling ~= op.spelling then return end
  if op.max_cleared == UNLIMITED then return clear_counters() end
  for _, c in ipairs(counters) do clear_failures(c) end
end

local function settle(result)
  if op.kind == REFUND and op.hold == 0 then
    for _, c in ipairs(counters) do refund_counter(c, op.at, op.cost) end
  elseif op.kind == CORRECT then
    if op.cost > op.charged then note_spelling() end
    for _, c in ipairs(counters) do correct_counter(c) end
  elseif op.kind == BLOCK then
    block(op.steps[#op.steps], result)
  elseif op.kind == TALLY then
    r.refusals = r.refusals + op.times
    if now >= r.blocked_until then charge(op.at, op.cost) end
  else
    local at = op.ticket > 0 and tickets_redeem(op.ticket) or op.at
    if op.ticket > 0 and at == 0 then return end -- It has been settled already, or was never reserved.
    reservations_change(at, -op.cost)
    if op.kind == RESET then
      succeed()
    elseif op.kind == CONFIRM and now >= r.blocked_until then
      local was_locked = locked_for() + inherited_lock() > 0
      charge(now, op.cost)
      if not was_locked and locked_for() > 0 then result.tripped = 1 end
    end
  end
end
