-- Adds to the log of devices' alarms. ARGV: the entry, the oldest time to keep, the most entries, milliseconds to live.
local log = KEYS[1] .. 'device-alarms'
redis.call('XADD', log, 'MINID', '~', ARGV[2], '*', 'entry', ARGV[1])
redis.call('XTRIM', log, 'MAXLEN', '~', ARGV[3])
redis.call('PEXPIRE', log, ARGV[4])
return 1
