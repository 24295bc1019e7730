-- A counts key stores a record that has only windows and buckets, in the short form if that
-- fits. The long form is the refusals, the time of the last change and a MessagePack array, which a noted limit may follow.
local LIMIT_MARK = 'limit='
local LONG_HEAD, LONG_HEAD_SIZE, MOST_REFUSALS, NUMBERS_PER_COUNTER = '<I5I6', 11, 2^40 - 1, 7

local function decode_short(value)
  local shape, second, used, carry = unpacked(SHORT, value)
  local algorithm = shape % 2 == 1 and FIXED_WINDOW or SLIDING_WINDOW
  local c = new_counter(algorithm, shape == MONTH_SHAPE and MONTH or floor(shape / 8) * 60^(floor(shape / 2) % 4) * 1000, 0, 0)
  c.start, c.used, c.carry = second * 1000, used, carry
  c.expires = window_end(c) + (algorithm == SLIDING_WINDOW and used > 0 and c.window or 0)
  return {c, seen = c.start, refusals = 0}
end

-- Times are stored as offsets, which take fewer bytes. A damaged value raises an error.
local function decode_long(value)
  local refusals, seen = unpacked(LONG_HEAD, value)
  local n, noted = cmsgpack.unpack(value:sub(LONG_HEAD_SIZE + 1))
  local list = {seen = seen, refusals = refusals, limit = noted and noted:sub(#LIMIT_MARK + 1)}
  for i = 1, #n, NUMBERS_PER_COUNTER do
    local c = new_counter(n[i], n[i + 1], 0, 0)
    c.expires, c.start, c.used, c.carry = seen + n[i + 2], seen - n[i + 3], n[i + 4] + 0, n[i + 5] + 0
    c.charged = c.is_bucket and seen - n[i + 6] or 0
    list[#list + 1] = c
  end
  return list
end

-- Returns the counters of the counts key, with its seen and refusals, or nil. A damaged key has none.
local function load_counts()
  local value = call('MGET', counts_key)[1] -- Unlike GET, this does not fail on a key of another type.
  if not value then return nil end
  local ok, list = pcall(#value == SHORT_SIZE and decode_short or decode_long, value)
  return ok and list.seen < clock + DAY and list or {seen = 0, refusals = 0}
end

local function encode_counts(list, refusals)
  local c, seen = list[1], r.seen
  local shape = #list == 1 and refusals == 0 and not r.limit and max(c.used, c.carry) <= SHORT_MOST and c.start <= SHORT_LAST_START and
    shape_of(c.algorithm, c.window)
  if shape then return pack(SHORT, shape, c.start / 1000, c.used, c.carry) end
  local n = {}
  for i, c in ipairs(list) do
    local at = (i - 1) * NUMBERS_PER_COUNTER
    n[at + 1], n[at + 2], n[at + 3], n[at + 4] = c.algorithm, c.window, c.expires - seen, seen - c.start
    n[at + 5], n[at + 6], n[at + 7] = c.used, c.carry, c.is_bucket and seen - c.charged or 0
  end
  return pack(LONG_HEAD, min(refusals, MOST_REFUSALS), seen) .. cmsgpack.pack(n) .. (r.limit and cmsgpack.pack(LIMIT_MARK .. r.limit) or '')
end

-- Writes those of the counters that have not expired. Every write sets the key's TTL.
local function save_counts(all, refusals)
  local list, expires = {}, 0
  for _, c in ipairs(all) do
    if c.expires > now then list[#list + 1], expires = c, max(expires, c.expires) end
  end
  if #list > 0 then
    call('SET', counts_key, encode_counts(list, refusals), 'PX', string.format('%d', expires - clock + grace))
  elseif counts then
    call('UNLINK', counts_key)
  end
end
