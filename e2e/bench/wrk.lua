-- Every workload runs this script, so wrk does the same work for each request.
-- Arguments: a file of requests with NUL after each, the number of the first request, the lowest key, and the number of keys.
local requests, sent = {}, 0
local first, lowest_key, keys

function init(args)
  local file = assert(io.open(args[1], "rb"))
  for text in file:read("*a"):gmatch("([^%z]+)%z") do
    requests[#requests + 1] = text
  end
  file:close()
  first, lowest_key, keys = tonumber(args[2]), tonumber(args[3]), tonumber(args[4])
end

function request()
  local n = first + sent
  sent = sent + 1
  return requests[n % #requests + 1]:format(lowest_key + n % keys)
end

function done(summary, latency)
  local e = summary.errors
  print(("result requests=%d refused=%d broken=%d elapsed_us=%d p50_us=%d p99_us=%d"):format(
    summary.requests, e.status, e.connect + e.read + e.write + e.timeout,
    summary.duration, latency:percentile(50), latency:percentile(99)))
end
