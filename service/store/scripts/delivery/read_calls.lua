-- Reads all that escalation needs of a ward, at one instant.
-- ARGV: the last change that the caller has seen, if any, and for how many milliseconds a lapsed phone still counts.
-- Returns the ends of the streams of events and changes; the fields of `escalation`; the alarms that are shown or in a
-- call; the phones online; the failing destinations; and the calls that have ended since that change.
local ward, time = KEYS[1], redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function last_id(stream)
  local last = redis.call('XREVRANGE', ward .. stream, '+', '-', 'COUNT', 1)[1]
  return last and last[1] or '0-0'
end

local fields = redis.call('HGETALL', ward .. 'escalation')
local phones = redis.call('ZRANGE', ward .. 'phones', now - ARGV[2], '+inf', 'BYSCORE')
local alarms, ended = {}, {}
-- A ward that does not use escalation has at most a revision, and may have a great many alarms.
if #fields > 2 or #phones > 0 then alarms = redis.call('HVALS', ward .. 'active') end
-- In a silent trial no alarm calls anybody, and the open calls end.
if redis.call('EXISTS', ward .. 'silent') == 1 then alarms = {} end
for index = 1, #fields, 2 do
  if fields[index]:sub(1, 5) == 'call:' then
    for _, alarm in ipairs(cjson.decode(fields[index + 1]).alarms) do
      if redis.call('HEXISTS', ward .. 'active', alarm.id) == 0 then
        alarms[#alarms + 1] = redis.call('HGET', ward .. 'alarms', alarm.id) or nil
      end
    end
  end
end
if ARGV[1] ~= '' then
  for _, change in ipairs(redis.call('XRANGE', ward .. 'escalation:changes', '(' .. ARGV[1], '+')) do
    if change[2][2] ~= '' then ended[#ended + 1] = change[2][2] end
  end
end
local ends = {last_id('events'), last_id('escalation:changes')}
return {ends, fields, alarms, phones, redis.call('SMEMBERS', ward .. 'failing'), ended}
