-- Marks a phone as online for a while, by the store's clock, or as offline. A change wakes every replica.
-- ARGV: the person and their connection, and for how many milliseconds; 0 for offline.
local phones, phone, lasts, time = KEYS[1] .. 'phones', ARGV[1], tonumber(ARGV[2]), redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
-- Those that have lapsed are kept a while, as they are given time to return after a restart.
local KEPT = 60000

local was_online = tonumber(redis.call('ZSCORE', phones, phone) or 0) > now
redis.call('ZREMRANGEBYSCORE', phones, '-inf', now - KEPT)
if lasts > 0 then
  redis.call('ZADD', phones, now + lasts, phone)
  redis.call('PEXPIRE', phones, lasts + KEPT)
else
  redis.call('ZREM', phones, phone)
end
if was_online ~= (lasts > 0) then
  redis.call('XADD', KEYS[1] .. 'escalation:changes', 'MAXLEN', 100, '*', 'ended', '')
  redis.call('PEXPIRE', KEYS[1] .. 'escalation:changes', KEPT)
end
