-- Marks a phone as online for a while, or as offline. A change wakes every replica.
-- ARGV: the person and their connection, for how many milliseconds (0 for offline), and the time.
local phones, phone, lasts, now = KEYS[1] .. 'phones', ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[#ARGV])
-- Those that have lapsed are kept a while, as they are given time to return after a restart.
local KEPT = 60000

local was_online = tonumber(redis.call('ZSCORE', phones, phone) or 0) > now
redis.call('ZREMRANGEBYSCORE', phones, '-inf', now - KEPT)
if lasts > 0 then
  redis.call('ZADD', phones, now + lasts, phone)
  -- Far longer than needed, since keys expire by the store's clock, which may jump.
  redis.call('EXPIRE', phones, 30 * 86400)
else
  redis.call('ZREM', phones, phone)
end
if was_online ~= (lasts > 0) then
  redis.call('XADD', KEYS[1] .. 'escalation:changes', 'MAXLEN', 100, '*', 'phone', '')
  redis.call('PEXPIRE', KEYS[1] .. 'escalation:changes', KEPT)
end
