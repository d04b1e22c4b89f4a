-- Count codes that reached no variable, keeping those seen most recently.
-- ARGV: now, most kinds, milliseconds to live, then each kind and its count.
local seen, counts = KEYS[1] .. 'unmapped', KEYS[1] .. 'unmapped:counts'
for i = 4, #ARGV, 2 do
  redis.call('ZADD', seen, ARGV[1], ARGV[i])
  redis.call('HINCRBY', counts, ARGV[i], ARGV[i + 1])
end
for _, kind in ipairs(redis.call('ZRANGE', seen, 0, -1 - tonumber(ARGV[2]))) do
  redis.call('ZREM', seen, kind)
  redis.call('HDEL', counts, kind)
end
redis.call('PEXPIRE', seen, ARGV[3])
redis.call('PEXPIRE', counts, ARGV[3])
return 0
