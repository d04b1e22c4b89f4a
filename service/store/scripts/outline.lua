-- All of patient ARGV[1]'s history at one instant: the names of the chunks that end at or after ARGV[2], the rows
-- not packed yet, and whether there is such a patient.
local ward, patient = KEYS[1], ARGV[1]
local index = ward .. 'chunks:' .. patient
return {
  redis.call('ZRANGE', index, ARGV[2], '+inf', 'BYSCORE'),
  (redis.call('GET', ward .. 'recent:' .. patient) or '') .. (redis.call('GET', ward .. 'journal:' .. patient) or ''),
  redis.call('HEXISTS', ward .. 'census', patient) + redis.call('EXISTS', index),
}
