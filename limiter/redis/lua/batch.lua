-- Applies the ops in ARGV to n records in turn, and returns the answers joined. Record i has its hash
-- in KEYS[i] and, if the call names them, its counts key in KEYS[n + i].
-- A number after an op makes a run: the op is for that many records, which are all different.
-- A last argument that starts with a zero byte has receipts, for the ledger in the last key.
local args, keys = ARGV, KEYS

-- While a Cluster moves a slot, a call can name only one of a record's keys.
if args[2] == 'counts only' then
  if call('EXISTS', keys[1]) == 0 then return {err = 'NOCOUNTS the record is not in its counts key'} end
  return define_general()(args[1], nil, keys[1])
end

-- Returns nothing for an op, which is much longer than a number.
local function run_length(arg)
  return arg and #arg < 8 and tonumber(arg)
end

-- An answer has two places here, so that a brief one needs no string of its own.
local answers = {}
local write_receipts = args[#args]:byte() == 0 and check_receipts(table.remove(keys), table.remove(args), answers)

local n = 0
for a, op in ipairs(args) do
  if not run_length(op) then n = n + (run_length(args[a + 1]) or 1) end
end

local last, general = 0, nil
for a, op in ipairs(args) do
  if not run_length(op) then
    local first = last + 1
    last = last + (run_length(args[a + 1]) or 1)
    if #keys > n and not answers[2 * first] then take_shortcut(op, first, last, n, answers) end
    for i = first, last do
      if not answers[2 * i] then
        general = general or define_general()
        answers[2 * i - 1], answers[2 * i] = general(op, keys[i], keys[n + i]), ''
      end
    end
  end
end
if write_receipts then pcall(write_receipts) end -- If Redis refuses this write, it has made none before it.
return table.concat(answers)
