-- The patients whose deadline is at or before ARGV[1], and the first deadline after it.
local deadlines = KEYS[1] .. 'deadlines'
local later = redis.call('ZRANGE', deadlines, '(' .. ARGV[1], '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')
return {redis.call('ZRANGE', deadlines, '-inf', ARGV[1], 'BYSCORE'), later[2] or false}
