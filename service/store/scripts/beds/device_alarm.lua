-- Adds to the log of devices' alarms, which expire.lua trims. ARGV: the entry, and how long logs are kept in milliseconds.
local log = KEYS[1] .. 'device-alarms'
redis.call('XADD', log, '*', 'entry', ARGV[1])
redis.call('PEXPIRE', log, math.max(ARGV[2], redis.call('PTTL', KEYS[1] .. 'trial')))
return 1
