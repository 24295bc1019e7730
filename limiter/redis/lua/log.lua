-- A sliding log is one hash field for each entry, numbered from c.head up to
-- c.tail, so a request touches only its ends. A refund may leave an entry of 0
-- in the middle, but never at an end. c.used is the total.
local function entry_field(c, index)
  return string.format('%s:%d', c.field, index)
end

local function entry(c, index)
  local packed = call('HGET', key, entry_field(c, index))
  if not packed or #packed ~= 16 then return 0, 0 end
  local at, amount = unpacked('<dd', packed)
  return at, amount
end

local function set_entry(c, index, at, amount)
  call('HSET', key, entry_field(c, index), pack('<dd', at, amount))
end

-- Drops entries from the old end while they are empty or were made by the given time.
local function log_expire(c, made_by)
  local head = c.head
  while c.head < c.tail do
    local at, amount = entry(c, c.head)
    if at > made_by and amount > 0 then
      c.start = at
      return c.head > head
    end
    call('HDEL', key, entry_field(c, c.head))
    c.head, c.used = c.head + 1, c.used - amount
  end
  local dropped = c.head > head
  c.head, c.tail, c.used, c.start, c.charged = 0, 0, 0, 0, 0
  return dropped
end

local function log_add(c, amount)
  amount = min(amount, CEILING - c.used)
  if amount <= 0 then return end
  if c.used == 0 then c.start = now end
  if c.used > 0 and c.charged == now then
    set_entry(c, c.tail - 1, now, select(2, entry(c, c.tail - 1)) + amount)
  else
    set_entry(c, c.tail, now, amount)
    c.tail = c.tail + 1
  end
  c.used, c.charged = c.used + amount, now
end

local function log_remove(c, at, amount)
  for index = c.tail - 1, c.head, -1 do
    local when, had = entry(c, index)
    if when < at then return end
    if when == at then
      set_entry(c, index, at, max(had - amount, 0))
      c.used = c.used - min(had, amount)
      break
    end
  end
  while c.tail > c.head do
    local when, had = entry(c, c.tail - 1)
    c.charged = when
    if had > 0 then break end
    c.tail = c.tail - 1
    call('HDEL', key, entry_field(c, c.tail))
  end
  log_expire(c, -1)
end

local function log_forget_oldest(c, amount)
  for index = c.head, c.tail - 1 do
    if amount == 0 then break end
    local at, had = entry(c, index)
    local part = min(had, amount)
    set_entry(c, index, at, had - part)
    c.used, amount = c.used - part, amount - part
  end
  log_expire(c, -1)
end

-- Returns the time of the entry whose expiry brings the total down to level. It searches from the nearer end.
local function log_when_down_to(c, level)
  local from, to, step, need = c.head, c.tail - 1, 1, c.used - level
  if level < need then from, to, step, need = to, from, -1, level + 1 end
  for index = from, to, step do
    local at, amount = entry(c, index)
    need = need - amount
    if need <= 0 then return at end
  end
  return c.charged
end

local function log_merge_oldest(c, keep)
  while c.used > keep and c.head + 1 < c.tail do
    local _, oldest = entry(c, c.head)
    local second = c.head + 1
    local at, amount = entry(c, second)
    while amount == 0 and second + 1 < c.tail do
      second = second + 1
      at, amount = entry(c, second)
    end
    if c.used - oldest - amount < keep then return end
    for index = c.head, second - 1 do call('HDEL', key, entry_field(c, index)) end
    set_entry(c, second, at, oldest + amount)
    c.head, c.start = second, at
  end
end
