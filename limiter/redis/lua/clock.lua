-- Redis's clock decides, so proxies whose clocks differ still agree.
local time = redis.call('TIME')
local clock = time[1] * 1000 + math.floor(time[2] / 1000)
local grace = 0 -- how long a key stays in Redis after its record has expired
