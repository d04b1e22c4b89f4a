-- Returns the milliseconds since a ward last had a listener, or had no monitored patient and so needed none,
-- and 1 if its `nobody_listening` is on.
-- ARGV: 1 if this replica has a listener, and then the ward's destinations, each of which is one unless it is failing.
-- The last is the time.
local ward, now = KEYS[1], tonumber(ARGV[#ARGV])

-- A patient who has never sent anything, as after a transfer to an unmonitored unit, needs no listener.
local function is_monitored()
  for _, patient in ipairs(redis.call('HKEYS', ward .. 'census')) do
    if (redis.call('HGET', ward .. 'versions', patient) or ''):match('^[1-9]') then return true end
  end
  return false
end

-- Nobody need listen to a ward that is in a silent trial.
local heard = redis.call('EXISTS', ward .. 'silent') == 1 or ARGV[1] == '1'
for index = 2, #ARGV - 1 do
  heard = heard or redis.call('SISMEMBER', ward .. 'failing', ARGV[index]) == 0
end
local last = tonumber(redis.call('GET', ward .. 'heard') or '')
if heard or not last or last > now or not is_monitored() then
  last = now
  redis.call('SET', ward .. 'heard', string.format('%d', now))
end
for _, alarm in ipairs(redis.call('HVALS', ward .. 'active')) do
  if alarm:find('"condition":"nobody_listening"', 1, true) then return {now - last, 1} end
end
return {now - last, 0}
