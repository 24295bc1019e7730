-- The script is a port of package limiter, and a property test checks that the two agree.
-- docs/storage.md describes the keys. Lua's numbers are doubles, so every value stays below 2^53.
local call, try, pack, unpacked = redis.call, redis.pcall, struct.pack, struct.unpack
local floor, min, max = math.floor, math.min, math.max

local FAILURE = '\0\0\0\0\0\0\240\191' -- the number -1, which starts the answer to an op that could not be applied
local SLIDING_WINDOW, SLIDING_LOG, FIXED_WINDOW, ANCHORED_WINDOW, CONCURRENCY = 1, 2, 3, 4, 7
local TAKE, REFUND, CONFIRM, RESET, BLOCK, TALLY, INSPECT, CORRECT = 1, 2, 3, 4, 5, 6, 7, 8
