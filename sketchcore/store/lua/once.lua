-- KEYS[1] records that this write was made. ARGV[1] is 'lane' or 'id', ARGV[2] the value to
-- record and ARGV[3] how many milliseconds to keep it.

-- The record of an earlier copy of this write, if there was one.
local function earlier()
  local seen = redis.call('GET', KEYS[1])
  if not seen or (ARGV[1] == 'lane' and tonumber(seen) < tonumber(ARGV[2])) then
    return nil
  end
  -- WAIT covers only this connection's writes, so a repeat must write something too.
  redis.call('SET', KEYS[1], seen, 'KEEPTTL')
  return seen
end

local function record()
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
