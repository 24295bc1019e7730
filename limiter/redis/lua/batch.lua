-- Applies each op ARGV[i] to the record whose hash is KEYS[i] and whose counts key, if
-- the call names them, is KEYS[#ARGV + i]. It returns the answers joined.
-- In place of an op that has been given already there may be its number, as Lua reads every byte of an argument.
local ops, keys = ARGV, KEYS
local n = #ops

-- While a Cluster moves a slot, a call can name only one of a record's keys.
if ops[2] == 'counts only' then
  if call('EXISTS', keys[1]) == 0 then return {err = 'NOCOUNTS the record is not in its counts key'} end
  return define_general()(ops[1], nil, keys[1])
end

local function whole(op)
  return #op < 8 and ops[tonumber(op)] or op
end

-- The shortcut reads all the keys at once, so it serves only a record's first op.
local answers, plans, served = {}, {}, {}
local general, any_hash, values

for i = 1, n do
  local op, key, counts_key = ops[i], keys[i], keys[n + i]
  local plan, answer = plans[op], nil
  if plan == nil then
    plan = plan_shortcut(whole(op))
    plans[op] = plan
  end
  if plan and counts_key and not served[key] then
    if not values then values, any_hash = call('MGET', unpack(keys, n + 1)), call('EXISTS', unpack(keys, 1, n)) > 0 end
    if not any_hash or call('EXISTS', key) == 0 then answer = take_shortcut(plan, counts_key, values[i]) end
  end
  if not answer then
    general = general or define_general()
    answer = general(whole(op), key, counts_key)
  end
  answers[i], served[key] = answer, true
end
return table.concat(answers)
