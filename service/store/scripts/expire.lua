-- Drops some of the log entries that were stored before ARGV[1], but none of a trial's. Returns whether there may be more.
local ward, BATCH, more = KEYS[1], 500, 0
local oldest = string.format('%d', math.min(ARGV[1], (redis.call('HGET', ward .. 'trial', 'kept_from') or math.huge) - 1))
for _, name in ipairs({'alarms', 'monitor'}) do
  local key = ward .. name
  local members = redis.call('ZRANGE', key .. ':stored', '-inf', oldest, 'BYSCORE', 'LIMIT', 0, BATCH)
  for _, member in ipairs(members) do
    local position, id = string.match(member, ' (%d+:(.*))$')
    if redis.call('HEXISTS', ward .. 'active', id) == 1 then
      redis.call('ZADD', key .. ':stored', oldest + 86400000, member)
    else
      redis.call('ZREM', key .. ':stored', member)
      redis.call('ZREM', key .. ':patient', member)
      redis.call('ZREM', key .. ':time', position)
      redis.call('HDEL', key, id)
    end
  end
  if #members == BATCH then more = 1 end
end
redis.call('XTRIM', ward .. 'events', 'MINID', ARGV[1])
for _, name in ipairs({'audit', 'reads', 'verdicts', 'device-alarms'}) do redis.call('XTRIM', ward .. name, 'MINID', oldest) end
return more
