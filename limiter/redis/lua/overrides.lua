-- Returns a page of a stream of overrides or of address ranges, KEYS[1], after the entry ARGV[2] of the
-- generation ARGV[1]. The answer is length-prefixed strings: the generation,
-- the last entry's id, then by, value and limit for each entry. The limit of an
-- entry with for_ms ends in "@" and the milliseconds that it has left.
--
-- KEYS[2] indexes the entries that have been read. The first reader of an entry
-- deletes the one that it replaces, so the stream keeps one entry for each override.
local stream, index, page = KEYS[1], KEYS[2], tonumber(ARGV[3])
local out = {}
local function put(text) out[#out + 1] = struct.pack('<I4', #text) .. text end

local function successor(id)
  local time, sequence = id:match('^(%d+)-(%d+)$')
  return time .. '-' .. string.format('%d', sequence + 1)
end

local function is_after(a, b)
  local a_time, a_sequence = a:match('^(%d+)-(%d+)$')
  local b_time, b_sequence = b:match('^(%d+)-(%d+)$')
  if a_time ~= b_time then return tonumber(a_time) > tonumber(b_time) end
  return tonumber(a_sequence) > tonumber(b_sequence)
end

local now
local function limit_of(id, fields)
  local length = fields.for_ms
  if not length or fields.limit == '' then return fields.limit end
  if not length:match('^%d+$') or #length > 12 then return fields.limit .. '@for_ms=' .. length end -- Readers report it.
  if not now then
    local time = redis.call('TIME')
    now = time[1] * 1000 + math.floor(time[2] / 1000)
  end
  local left = id:match('^%d+') + length - now
  return left > 0 and string.format('%s@%d', fields.limit, left) or ''
end

-- A stream that has been deleted or flushed starts a new generation, which readers load afresh.
local known = redis.call('HMGET', index, 'generation', 'indexed')
local generation, indexed = known[1], known[2]
if generation and #redis.call('XRANGE', stream, indexed, indexed) == 0 then
  redis.call('UNLINK', index)
  generation = false
end

local cursor = generation == ARGV[1] and ARGV[2] or '0-0'
local entries = redis.call('XRANGE', stream, successor(cursor), '+', 'COUNT', page)
if not generation and #entries > 0 then
  generation, indexed = entries[1][1], '0-0'
end
if #entries > 0 then cursor = entries[#entries][1] end
put(generation or '')
put(cursor)

local has_news = #entries > 0 and is_after(cursor, indexed) -- Most readers come after the first.
for _, entry in ipairs(entries) do
  local id, fields = entry[1], {by = '', value = '', limit = ''}
  for i = 1, #entry[2], 2 do fields[entry[2][i]] = entry[2][i + 1]:sub(1, 8192) end
  put(fields.by)
  put(fields.value)
  put(limit_of(id, fields))
  if has_news and is_after(id, indexed) then
    local name = redis.sha1hex(fields.by .. '=' .. fields.value)
    local replaced = redis.call('HGET', index, name)
    if replaced then redis.call('XDEL', stream, replaced) end
    redis.call('HSET', index, name, id, 'generation', generation, 'indexed', id)
  end
end
return table.concat(out)
