-- The number of patients in the ward, then for each patient in ARGV: version, checkpoint, journal, whether they
-- were discharged lately, and census entry.
local ward = KEYS[1]
local reply = {redis.call('HLEN', ward .. 'census')}
for _, patient in ipairs(ARGV) do
  reply[#reply + 1] = {
    redis.call('HGET', ward .. 'versions', patient) or '',
    redis.call('HGET', ward .. 'states', patient) or '',
    redis.call('GET', ward .. 'journal:' .. patient) or '',
    redis.call('EXISTS', ward .. 'discharged:' .. patient),
    redis.call('HGET', ward .. 'census', patient) or '',
  }
end
return reply
