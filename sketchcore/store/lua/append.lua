#!lua
-- Append a record to each tail, once. Lua has no rollback, so every check comes first.
-- KEYS: the marker; then for each shard its index keys and its tails.
-- ARGV[5]: the tail length past which to ask for a fold. ARGV[6]: the version that the last
-- shard must still have, or ''. Then for each shard a count and that many records.
-- Replies DONE and the tails to fold, REPEAT and the marker, GONE or CONFLICT.
--include outcomes
--include once
--include shard

local shards, key, argument = {}, 2, 7
while key <= #KEYS do
  local shard = shard_at(key)
  if redis.call('EXISTS', shard.alive) == 0 then return { GONE } end
  shard.count, shard.tails, shard.records = tonumber(ARGV[argument]), key + SHARD_KEYS - 1, argument
  key, argument = key + SHARD_KEYS + shard.count, argument + 1 + shard.count
  shards[#shards + 1] = shard
end
local seen = earlier()
if seen then return { REPEAT, seen } end
if ARGV[6] ~= '' and ARGV[6] ~= (redis.call('HGET', shards[#shards].versions, 'version') or '0') then
  return { CONFLICT }
end

record()
local fold_past, long = tonumber(ARGV[5]), {}
local call, sub, keys, arguments = redis.call, string.sub, KEYS, ARGV
for _, shard in ipairs(shards) do
  local cells, fresh = {}, {}
  for i = 1, shard.count do
    local tail, data = keys[shard.tails + i], arguments[shard.records + i]
    local length = call('APPEND', tail, data)
    cells[i] = sub(tail, shard.cell_start)
    if length == #data then fresh[#fresh + 1] = cells[i] end
    if length > fold_past then long[#long + 1] = cells[i] end
  end
  if #fresh > 0 then index_cells(shard, fresh) end
  if #cells > 0 then log_changes(shard, cells) end
end
return { DONE, long }
