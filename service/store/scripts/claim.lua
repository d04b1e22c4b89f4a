-- Gives a consumer the oldest event that its group has not finished, unless another consumer is at work on it. A group
-- thus has one event pending at most, which keeps the order whatever the number of replicas.
-- ARGV: the group, the consumer, how long a claim holds, when a new group starts and how long ago that is, in
-- milliseconds, and the event that the consumer has finished, if any.
-- Returns 'event' with its id, its fields and whether the group is marked as failing; 'idle' with the id to wait
-- beyond; 'taken'; or 'expired'.
local stream, group, consumer, hold = KEYS[1] .. 'events', ARGV[1], ARGV[2], tonumber(ARGV[3])

local pending = redis.pcall('XPENDING', stream, group, '-', '+', 1)
if pending.err then
  -- By the replica's clock or the store's, whichever misses less.
  local time = redis.call('TIME')
  local since = math.min(tonumber(ARGV[4]), time[1] * 1000 + math.floor(time[2] / 1000) - ARGV[5])
  redis.call('XGROUP', 'CREATE', stream, group, string.format('%d-0', math.max(since - 1, 0)), 'MKSTREAM')
  pending = {}
end
pending = pending[1]
if pending and pending[1] == ARGV[6] then
  redis.call('XACK', stream, group, pending[1])
  -- Or else each restart would leave a consumer behind.
  for _, known in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    if known[2] ~= consumer then redis.call('XGROUP', 'DELCONSUMER', stream, group, known[2]) end
  end
  pending = nil
end

local entry
if pending then
  if pending[2] ~= consumer and pending[3] < hold then return {'taken'} end
  entry = redis.call('XCLAIM', stream, group, consumer, 0, pending[1])[1]
  if not entry then
    redis.call('XACK', stream, group, pending[1])
    return {'expired'}
  end
else
  local read = redis.call('XREADGROUP', 'GROUP', group, consumer, 'COUNT', 1, 'STREAMS', stream, '>')
  if not read then
    local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
    return {'idle', last and last[1] or '0-0'}
  end
  entry = read[1][2][1]
end
return {'event', entry[1], entry[2], redis.call('SISMEMBER', KEYS[1] .. 'failing', group)}
