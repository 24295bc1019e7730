-- What the general code is working on: an op with its counters, and a record r with the names of
-- its two keys. counts lists the counters that the counts key had, if it exists.
local op, counters, r, key, counts_key, counts, now
