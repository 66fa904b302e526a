#!lua flags=no-writes
-- What one shard's journal has gained. A journal starts with its own random id.
-- KEYS: alive, versions, journal. ARGV: the id of the journal last read, and its length then.
-- Replies GONE, or DONE, the shard's version, the journal's id ('' if there is none), its length,
-- and its new bytes ('' if it is another journal).
--include outcomes

if redis.call('EXISTS', KEYS[1]) == 0 then return { GONE } end
local id = redis.call('GETRANGE', KEYS[3], 0, #ARGV[1] - 1)
local gained = id == ARGV[1] and redis.call('GETRANGE', KEYS[3], ARGV[2], -1) or ''
local version = tonumber(redis.call('HGET', KEYS[2], 'version') or 0)
return { DONE, version, id, redis.call('STRLEN', KEYS[3]), gained }
