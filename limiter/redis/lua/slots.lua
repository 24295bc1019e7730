-- Returns a line for each range of a Cluster's slots: the first, the last and the master's address.
-- The answer is empty if the server is no Cluster, or will not say.
if redis.VALKEY_VERSION == '8.0.0' then return '' end -- It crashes if a script asks.
local lines = {}
for i, range in ipairs(redis.pcall('CLUSTER', 'SLOTS')) do
  lines[i] = string.format('%d %d %s:%d\n', range[1], range[2], range[3][1] or '', range[3][2])
end
return table.concat(lines)
