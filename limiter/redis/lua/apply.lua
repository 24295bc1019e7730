-- Keeps a caller's own limit for the commands that list records, in the form that a policy has.
local function note_limit()
  if not op.notes_limit or #counters == 0 then
    if op.kind == TAKE then r.limit = nil end
    return
  end
  local windows = {}
  for i, c in ipairs(counters) do
    local window = c.algorithm == CONCURRENCY and '' or c.window == MONTH and '/month' or string.format('/%dms', c.window)
    windows[i] = string.format('%d', c.count) .. window
  end
  r.limit = table.concat(windows, ',')
end

-- The general code, which applies any op to any record.
local function apply()
  load()
  note_limit()
  local pruned = false
  for _, c in ipairs(counters) do pruned = advance(c, op.catch_up) or pruned end
  if now >= r.reservations_expire then reservations, reserved = '', 0 end
  pruned = op.hold > 0 and reservations_expire(now - op.hold) or pruned

  -- The admitted requests share one result, and the others share another.
  local admitted, granted, rest = 0, new_result(), new_result()
  if op.kind == TAKE then
    admitted = admit(granted)
    if admitted < op.times then refuse(rest, op.times - admitted) end
    save(note_lock() or pruned or granted.taken + rest.taken + rest.tripped > 0)
  elseif op.kind == INSPECT then
    evaluate(rest)
    if rest.verdict == ALLOWED then describe(rest) end
  else
    settle(rest)
    note_lock()
    save(true)
  end
  return encode(admitted, granted, rest), granted.taken
end

local function read_only(command, ...)
  if command == 'HGET' or command == 'HGETALL' or command == 'MGET' then return redis.call(command, ...) end
  return {}
end

-- An inspection never writes. And a Redis that refuses writes still knows who is over a limit, so a take
-- is evaluated again without writing. It returns nothing for an op that needs a write.
local function apply_without_writes(packed)
  decode(packed)
  if op.kind ~= TAKE and op.kind ~= INSPECT then return end
  op.steps, op.count_refused, op.patience = {}, false, 0
  call = read_only
  local ok, answer, taken = pcall(apply)
  call = redis.call
  if not ok then return encode_failure(answer) end
  if taken == 0 then return answer end
end

-- Once a script has removed anything, Redis lets it write beyond maxmemory. One op's removal
-- must not open that door to the others, so a write of nothing first asks whether Redis is full.
local trial = #ARGV > 1 and try('SETRANGE', KEYS[1], '0', '')
local full = type(trial) == 'table' and trial.err:find('OOM', 1, true) and trial

-- Either key may be nil.
return function(packed, hash_name, counts_name)
  key, counts_key = hash_name, counts_name
  if full or packed:byte() == INSPECT then return apply_without_writes(packed) or encode_failure(full) end
  decode(packed)
  if not key then op.steps = {} end -- A block needs the hash.
  local ok, answer = pcall(apply)
  return ok and answer or apply_without_writes(packed) or encode_failure(answer)
end
