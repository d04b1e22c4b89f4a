-- The number of patients in the ward, then the version, checkpoint and journal of each patient in ARGV.
local ward = KEYS[1]
local reply = {redis.call('HLEN', ward .. 'census')}
for _, patient in ipairs(ARGV) do
  reply[#reply + 1] = {
    redis.call('HGET', ward .. 'versions', patient) or '',
    redis.call('HGET', ward .. 'states', patient) or '',
    redis.call('GET', ward .. 'journal:' .. patient) or '',
  }
end
return reply
