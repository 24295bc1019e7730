-- Applies ARGV[i], an op, to KEYS[i], a hash, and returns the answers joined.
-- docs/storage.md describes the hash, and codec.go the op and the answer.
local function decode(packed)
  local flags, quotas, steps, from
  op, counters = {steps = {}}, {}
  op.kind, flags, quotas, steps, op.times, op.cost, op.hold, op.patience, op.memory, op.spelling, op.at,
    op.catch_up, op.ticket, from = unpacked('<BBBBddddddddd', packed)
  op.count_refused, op.dry_run = flags % 2 == 1, flags >= 2
  if op.kind ~= TAKE then op.catch_up = 0 end
  for i = 1, quotas do
    local algorithm, count, window, capacity
    algorithm, count, window, capacity, from = unpacked('<Bddd', packed, from)
    counters[i] = {
      algorithm = algorithm, count = count, window = window, capacity = capacity,
      is_bucket = algorithm == 5 or algorithm == 6, field = string.format('%d/%d', algorithm, window),
      expires = 0, start = 0, used = 0, carry = 0, charged = 0, head = 0, tail = 0,
    }
  end
  for i = 1, steps do op.steps[i], from = unpacked('<d', packed, from) end
end

local function load()
  local fields = {'record'}
  for i, c in ipairs(counters) do fields[i + 1] = c.field end
  if op.hold > 0 then fields[#fields + 1] = 'tickets' end
  local values = redis.pcall('HMGET', key, unpack(fields))
  local packed = values[1]
  if not packed or #packed < 72 or #packed % 16 ~= 8 then
    if values.err or packed then call('UNLINK', key) end -- the key has the wrong type, or is damaged
    values, packed = {}, string.rep('\0', 72)
  end

  r, reservations, tickets = {}, packed:sub(73), values[#counters + 2] or ''
  had_tickets = tickets ~= ''
  if #tickets % 16 ~= 0 then tickets = '' end
  r.seen, r.counts_expire, r.reservations_expire, reserved, r.blocked_until, r.breaches, r.remembered_until, r.spelling, r.refusals =
    unpacked('<ddddddddd', packed)
  for i, c in ipairs(counters) do
    if values[i + 1] and #values[i + 1] == 56 then
      c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail = unpacked('<ddddddd', values[i + 1])
    end
  end
end

-- Writes the record, with its counters if they changed. Every write sets the key's TTL.
local function save(changed)
  local fields = {'record', ''}
  if changed then
    r.seen = now
    if reservations == '' then r.reservations_expire = 0 end
    for i, c in ipairs(counters) do
      set_expiry(c, op.catch_up)
      r.counts_expire = max(r.counts_expire, c.expires)
      fields[2 * i + 1] = c.field
      fields[2 * i + 2] = pack('<ddddddd', c.expires, c.start, c.used, c.carry, c.charged, c.head, c.tail)
    end
  end
  local expires = max(r.counts_expire, r.reservations_expire, r.blocked_until, r.remembered_until)
  if expires <= now then return call('UNLINK', key) end
  fields[2] = pack('<ddddddddd', r.seen, r.counts_expire, r.reservations_expire, reserved, r.blocked_until, r.breaches,
    r.remembered_until, r.spelling, r.refusals) .. reservations
  tickets_expire()
  if had_tickets or tickets ~= '' then
    fields[#fields + 1] = 'tickets'
    fields[#fields + 1] = tickets
  end
  call('HSET', key, unpack(fields))
  call('PEXPIRE', key, string.format('%d', expires - clock + grace))
end

local function encode(result)
  return pack('<BBBBddd', result.verdict, result.taken, result.tripped, result.quota - 1, result.wait, result.used, result.reset)
end

local function apply()
  now = max(clock, r.seen)
  local pruned = false
  for _, c in ipairs(counters) do pruned = advance(c, op.catch_up) or pruned end
  if now >= r.reservations_expire then reservations, reserved = '', 0 end
  pruned = op.hold > 0 and reservations_expire(now - op.hold) or pruned

  -- The admitted requests share one result, and the others share another.
  local admitted, granted, rest = 0, new_result(), new_result()
  if op.kind == TAKE then
    admitted = admit(granted)
    if admitted < op.times then refuse(rest, op.times - admitted) end
    save(pruned or granted.taken + rest.taken + rest.tripped > 0)
  elseif op.kind == INSPECT then
    evaluate(rest)
    if rest.verdict == ALLOWED then describe(rest) end
    if pruned then save(true) end
  else
    settle(rest)
    save(true)
  end
  return pack('<dd', now, admitted) .. encode(granted) .. encode(rest), granted.taken
end

local function read_only(command, ...)
  if command == 'HGET' then return redis.call(command, ...) end
end

-- A Redis that refuses writes still knows who is over a limit, so a take is
-- evaluated again without writing. An op that needs a write is answered with the
-- error: -1 in place of the time, and then the error's text.
local function apply_without_writes(packed, failure)
  if op.kind == TAKE then
    call = read_only
    decode(packed)
    op.steps, op.count_refused, op.patience = {}, false, 0
    load()
    local answer, taken = apply()
    call = redis.call
    if taken == 0 then return answer end
  end
  local text = type(failure) == 'table' and failure.err or tostring(failure)
  text = text:match('%u%u%u+ .*') or text
  return pack('<d', -1) .. (text .. string.rep(' ', 64)):sub(1, 64)
end

local answers = {}
for i = 1, #KEYS do
  key = KEYS[i]
  decode(ARGV[i])
  load()
  local ok, answer = pcall(apply)
  answers[i] = ok and answer or apply_without_writes(ARGV[i], answer)
end
return table.concat(answers)
