-- The op and its answer, as codec.go writes and reads them.
local function decode(packed)
  local flags, quotas, steps, from
  op, counters = {steps = {}, terms = 0}, {}
  op.kind, flags, quotas, steps, op.times, op.cost, op.hold, op.patience, op.memory, op.spelling, op.at,
    op.catch_up, op.ticket, from = unpacked('<BBBBddddddddd', packed)
  op.count_refused, op.dry_run, op.waits_if_busy, op.notes_limit = flags % 2 == 1, flags % 4 >= 2, flags % 8 >= 4, flags % 16 >= 8
  if op.kind ~= TAKE then op.catch_up = 0 end
  for i = 1, quotas do
    local algorithm, count, window, capacity
    algorithm, count, window, capacity, from = unpacked('<Bddd', packed, from)
    counters[i] = new_counter(algorithm, window, count, capacity)
  end
  for i = 1, steps do op.steps[i], from = unpacked('<d', packed, from) end
  if op.hold > 0 then op.terms, from = unpacked('<d', packed, from) end
  if op.kind == RESET then op.max_cleared = unpacked('<d', packed, from) end
  if op.kind == CORRECT then op.charged = unpacked('<d', packed, from) end
end

local function encode(admitted, granted, rest)
  local g, o = granted, rest
  return pack('<ddBBBBdddBBBBddd', now, admitted, g.verdict, g.taken, g.tripped, g.quota - 1, g.wait, g.used, g.reset,
    o.verdict, o.taken, o.tripped, o.quota - 1, o.wait, o.used, o.reset)
end

-- An op that could not be applied is answered with -1 in place of the time, and then the error's text.
local function encode_failure(failure)
  local text = type(failure) == 'table' and failure.err or tostring(failure)
  text = text:match('%u%u%u+ .*') or text
  return FAILURE .. (text .. string.rep(' ', 64)):sub(1, 64)
end
