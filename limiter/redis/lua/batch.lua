-- Applies each op ARGV[i] to the record whose hash is KEYS[i] and whose counts key, if
-- the call names them, is KEYS[#ARGV + i]. It returns the answers joined.
local ops, keys = ARGV, KEYS
local n = #ops

-- While a Cluster moves a slot, a call can name only one of a record's keys.
if ops[2] == 'counts only' then
  if call('EXISTS', keys[1]) == 0 then return {err = 'NOCOUNTS the record is not in its counts key'} end
  return define_general()(ops[1], nil, keys[1])
end

local answers, plans = {}, {}
local general, any_hash, values
-- What this call has since put in a counts key, or false if the general code has had the record.
local written = {}

for i = 1, n do
  local op, counts_key = ops[i], keys[n + i]
  local plan, answer, value = plans[op], nil, written[counts_key]
  if plan == nil then
    plan = plan_shortcut(op)
    plans[op] = plan
  end
  if plan and counts_key and value ~= false then
    if not values then values, any_hash = call('MGET', unpack(keys, n + 1)), call('EXISTS', unpack(keys, 1, n)) > 0 end
    if not any_hash or call('EXISTS', keys[i]) == 0 then answer, value = take_shortcut(plan, counts_key, value or values[i]) end
  end
  if not answer then
    general = general or define_general()
    answer, value = general(op, keys[i], counts_key), false
  end
  answers[i] = answer
  if counts_key then written[counts_key] = value end
end
return table.concat(answers)
