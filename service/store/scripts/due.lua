-- The patients whose deadline is at or before ARGV[1], the first deadline after it, and writer ARGV[2]'s count of commits.
local deadlines = KEYS[1] .. 'deadlines'
local later = redis.call('ZRANGE', deadlines, '(' .. ARGV[1], '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')
local count = tonumber(redis.call('GET', KEYS[1] .. 'tally:' .. ARGV[2]) or 0)
return {redis.call('ZRANGE', deadlines, '-inf', ARGV[1], 'BYSCORE'), later[2] or false, count}
