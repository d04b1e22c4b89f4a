-- Returns the milliseconds since a ward last had a listener, or had no patient and so needed none.
-- ARGV: 1 if this replica has a listener, and then the ward's destinations, each of which is one unless it is failing.
local ward, time = KEYS[1], redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local heard = ARGV[1] == '1' or redis.call('HLEN', ward .. 'census') == 0
for index = 2, #ARGV do
  heard = heard or redis.call('SISMEMBER', ward .. 'failing', ARGV[index]) == 0
end
local last = tonumber(redis.call('GET', ward .. 'heard') or '')
if heard or not last or last > now then
  last = now
  redis.call('SET', ward .. 'heard', string.format('%d', now))
end
return now - last
