-- Which of its two keys a record is in. It has both only if a proxy that knows only
-- version 1 has started a hash; then the counts join the hash, where all proxies share them.
local function find_in(list, wanted)
  for _, c in ipairs(list) do
    if c.field == wanted.field then return c end
  end
end

-- Appends to list those of the stored counters that the op does not name.
local function with_unnamed(list, stored)
  for _, c in ipairs(stored) do
    if not find_in(counters, c) then list[#list + 1] = c end
  end
  return list
end

local function copy_state(c, from)
  c.expires, c.start, c.used, c.carry, c.charged = from.expires, from.start, from.used, from.carry, from.charged
  return c
end

-- Adds a counter of the counts key to the same counter of the hash.
local function absorb(c, stored)
  if now >= c.expires then return copy_state(c, stored) end
  local other = copy_state(new_counter(c.algorithm, c.window, c.count, c.capacity), stored)
  advance(c, 0)
  advance(other, 0)
  c.used, c.carry = min(c.used + other.used, CEILING), min(c.carry + other.carry, CEILING)
  c.start, c.charged, c.expires = max(c.start, other.start), max(c.charged, other.charged), 0
  if c.is_bucket and c.carry >= c.window then c.used, c.carry = c.used + 1, c.carry - c.window end
  set_expiry(c, 0)
end

local function load()
  load_hash()
  counts = counts_key and op.hold == 0 and load_counts()
  now = max(clock, r.seen, counts and counts.seen or 0)
  if not counts then return end
  r.seen, r.refusals, r.limit = max(r.seen, counts.seen), r.refusals + counts.refusals, r.limit or counts.limit
  for _, c in ipairs(counters) do
    local stored = find_in(counts, c)
    if stored and now < stored.expires then absorb(c, stored) end
  end
end

local function fits_counts_key()
  for _, c in ipairs(counters) do
    if c.algorithm == SLIDING_LOG then return false end
  end
  return counts_key and op.hold == 0 and r.spelling == 0 and max(r.reservations_expire, r.blocked_until, r.remembered_until) <= now
end

-- The new key is always written before the old one is removed, so a Redis that refuses the write loses nothing.
local function save(changed)
  local fits = fits_counts_key()
  local leaves_hash = fits and r.in_hash and changed and not counts and now >= r.movable_at
  local to_hash = not fits or r.in_hash and not leaves_hash
  changed = changed or to_hash and counts
  if changed then
    r.seen = now
    for _, c in ipairs(counters) do set_expiry(c, op.catch_up) end
  end

  if to_hash then
    save_hash(changed, fits)
    if counts then save_counts(with_unnamed({}, counts), 0) end
  elseif changed then
    save_counts(with_unnamed({unpack(counters)}, leaves_hash and list_hash_counters() or counts or {}), r.refusals)
    if leaves_hash then call('UNLINK', key) end
  elseif counts then
    save_counts(counts, r.refusals)
  end
end
