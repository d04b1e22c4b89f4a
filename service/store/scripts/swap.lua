-- Set one of a ward's keys if it still holds what the caller read. ARGV: name, expected, new, milliseconds to live.
local key = KEYS[1] .. ARGV[1]
local held = redis.call('GET', key) or ''
if held ~= ARGV[2] and held ~= ARGV[3] then return 0 end
redis.call('SET', key, ARGV[3], 'PX', ARGV[4])
return 1
