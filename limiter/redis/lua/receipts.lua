-- Receipts let a proxy send an op again when it has lost the reply. The ledger is a hash with a field for each sender:
-- "EXPIRY FLOOR ,SERIAL,SERIAL,". The ops with those serials have run, and those below the floor need never run.

-- Answers the ops that must not run, and returns a function that writes the receipts of the others once they have.
local function check_receipts(ledger, packed, answers)
  local CHECK, WRITE = 1, 2
  local sender, floor_now, life, from = unpacked('<c8dd', packed, 2)
  local stored = try('HGET', ledger, sender)
  local expiry, floor_was, serials = tostring(stored):match('^(%d+) (%d+) (,[%d,]*)$')
  floor_was, serials = tonumber(floor_was) or 0, serials or ','

  local due = {}
  while from < #packed do
    local i, use, serial
    i, use, serial, from = unpacked('<I2Bd', packed, from)
    local text = string.format('%d,', serial)
    if serial >= floor_was and not serials:find(',' .. text, 1, true) then
      if use ~= CHECK then due[#due + 1] = {i, text} end
    elseif use ~= WRITE then
      answers[2 * i - 1], answers[2 * i] = '\2', ''
    end
  end

  -- Each new sender looks at a few others, so that a busy ledger does not keep those that are long gone.
  local function forget_old_senders(second)
    local page = call('HSCAN', ledger, call('HGET', ledger, 'cursor') or '0')
    for i = 1, #page[2], 2 do
      local its_expiry = page[2][i + 1]:match('^(%d+) ')
      if its_expiry and second > its_expiry + 0 then call('HDEL', ledger, page[2][i]) end
    end
    if page[1] == '0' then call('HDEL', ledger, 'cursor') else call('HSET', ledger, 'cursor', page[1]) end
  end

  return #due > 0 and function()
    local second, kept = floor(clock / 1000), {serials}
    if floor_now > floor_was then
      kept = {','}
      for serial in serials:gmatch('%d+') do
        if serial + 0 >= floor_now then kept[#kept + 1] = serial .. ',' end
      end
    end
    local had = #kept
    for _, receipt in ipairs(due) do
      if answers[2 * receipt[1] - 1]:sub(1, 8) ~= FAILURE then kept[#kept + 1] = receipt[2] end
    end
    if #kept == had then return end
    if type(stored) == 'table' then call('UNLINK', ledger) end -- It has the wrong type.
    local head = string.format('%d %d ', max(tonumber(expiry) or 0, second + life), max(floor_now, floor_was))
    call('HSET', ledger, sender, head .. table.concat(kept))
    if call('PTTL', ledger) < life * 1000 then call('PEXPIRE', ledger, string.format('%d', life * 1000)) end
    if not stored then forget_old_senders(second) end
  end
end
