-- Deletes the entries that ended over an hour ago, among the next ARGV[1] of the stream KEYS[1], whose index is KEYS[2].
-- Successive calls go round the stream. Only entries that a reader has indexed are looked at,
-- since an entry that is not yet indexed may be all that hides an older one.
-- The hour is for a proxy that is cut off, and has yet to learn that a long entry was replaced by a short one.
local stream, index = KEYS[1], KEYS[2]
local known = redis.call('HMGET', index, 'indexed', 'swept')
local indexed, swept = known[1], known[2] or '-'
if not indexed then return 0 end

local an_hour_ago, deleted = (redis.call('TIME')[1] - 3600) * 1000, 0
local entries = redis.call('XRANGE', stream, swept, indexed, 'COUNT', ARGV[1])
for _, entry in ipairs(entries) do
  local id, fields = entry[1], {by = '', value = ''}
  for i = 1, #entry[2], 2 do fields[entry[2][i]] = entry[2][i + 1] end
  local length = tonumber(fields.for_ms)
  -- Readers take the loss of the newest indexed entry for the loss of the stream.
  if length and id:match('^%d+') + length < an_hour_ago and id ~= indexed then
    redis.call('XDEL', stream, id)
    redis.call('HDEL', index, redis.sha1hex(fields.by .. '=' .. fields.value))
    deleted = deleted + 1
  end
end
redis.call('HSET', index, 'swept', #entries < tonumber(ARGV[1]) and '-' or entries[#entries][1])
return deleted
