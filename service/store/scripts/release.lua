-- Lets any consumer claim a group's pending event at once, if this consumer holds it.
-- ARGV: the group, the consumer, and how long a claim holds, in milliseconds.
local stream = KEYS[1] .. 'events'
local pending = redis.pcall('XPENDING', stream, ARGV[1], '-', '+', 1, ARGV[2])[1]
if pending then redis.call('XCLAIM', stream, ARGV[1], ARGV[2], 0, pending[1], 'IDLE', ARGV[3], 'JUSTID') end
