-- A record's hash can store everything. Proxies that know only version 1 of the format use it too.
local RECORD, COUNTER = '<ddddddddd', '<ddddddd'

local function record_expiry()
  return max(r.counts_expire, r.reservations_expire, r.blocked_until, r.remembered_until)
end

local function unpack_counter(c, packed)
  if packed and #packed == 56 then c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail = unpacked(COUNTER, packed) end
  return c
end

local function pack_counter(c)
  return pack(COUNTER, c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail)
end

-- Reads the record and the op's counters. They are empty if there is no hash.
local function load_hash()
  local fields = {'record'}
  for i, c in ipairs(counters) do fields[i + 1] = c.field end
  if op.hold > 0 then fields[#counters + 2], fields[#counters + 3] = 'tickets', 'lock' end
  fields[#fields + 1] = 'limit'
  local values = key and try('HMGET', key, unpack(fields)) or {}
  local packed = values[1]
  r = {
    seen = 0, counts_expire = 0, reservations_expire = 0, blocked_until = 0, breaches = 0, remembered_until = 0,
    locked_until = 0, lock_terms = 0, spelling = 0, refusals = 0, movable_at = 0,
    in_hash = packed and #packed >= 72 and #packed % 16 == 8,
  }
  reservations, reserved, tickets, had_tickets = '', 0, '', false
  if not r.in_hash then
    if values.err or packed then call('UNLINK', key) end -- the key has the wrong type, or is damaged
    return
  end

  reservations, tickets = packed:sub(73), op.hold > 0 and values[#counters + 2] or ''
  had_tickets = tickets ~= ''
  if #tickets % 16 ~= 0 then tickets = '' end
  r.seen, r.counts_expire, r.reservations_expire, reserved, r.blocked_until, r.breaches, r.remembered_until, r.spelling, r.refusals =
    unpacked(RECORD, packed)
  r.limit, r.had_limit = values[#fields], values[#fields]
  local lock = op.hold > 0 and values[#counters + 3]
  if lock and #lock == 16 then r.locked_until, r.lock_terms = unpacked('<dd', lock) end
  -- With no reservations, their total's place has the time from which the counts may leave the hash.
  -- Version 1 zeroes it with every write, so the hash stays until what version 1 wrote has expired.
  r.movable_at = r.reservations_expire == 0 and reserved > 0 and reserved or record_expiry()
  for i, c in ipairs(counters) do unpack_counter(c, values[i + 1]) end
end

-- Returns all the hash's counters that a counts key can store.
local function list_hash_counters()
  local list, fields = {}, call('HGETALL', key)
  for i = 1, #fields, 2 do
    local algorithm, window = fields[i]:match('^([13456])/(%-?%d+)$')
    if algorithm then list[#list + 1] = unpack_counter(new_counter(tonumber(algorithm), tonumber(window), 0, 0), fields[i + 1]) end
  end
  return list
end

-- Writes the record, with its counters if they changed. Every write sets the key's TTL.
local function save_hash(changed, movable)
  local fields = {'record', ''}
  if reservations == '' then r.reservations_expire = 0 end
  if changed then
    for i, c in ipairs(counters) do
      r.counts_expire = max(r.counts_expire, c.expires)
      fields[2 * i + 1] = c.field
      fields[2 * i + 2] = pack_counter(c)
    end
  end
  local expires = record_expiry()
  if expires <= now then return call('UNLINK', key) end
  fields[2] = pack(RECORD, r.seen, r.counts_expire, r.reservations_expire, movable and r.movable_at or reserved,
    r.blocked_until, r.breaches, r.remembered_until, r.spelling, r.refusals) .. reservations
  tickets_expire()
  if had_tickets or tickets ~= '' then
    fields[#fields + 1] = 'tickets'
    fields[#fields + 1] = tickets
  end
  if r.has_new_lock then
    fields[#fields + 1] = 'lock'
    fields[#fields + 1] = pack('<dd', r.locked_until, r.lock_terms)
  end
  if r.limit then
    fields[#fields + 1] = 'limit'
    fields[#fields + 1] = r.limit
  end
  call('HSET', key, unpack(fields))
  if r.had_limit and not r.limit then call('HDEL', key, 'limit') end
  call('PEXPIRE', key, string.format('%d', expires - clock + grace))
end
