-- What a gateway's message needs to know: a bed's record, a patient's departure, and the census entries of that
-- patient and of the bed's occupants. ARGV: bed, patient; either may be empty.
local ward, bed, patient = KEYS[1], ARGV[1], ARGV[2]
local record = redis.call('GET', ward .. 'bed:' .. bed)
local entries = {}
local function look_up(key)
  entries[#entries + 1] = redis.call('HGET', ward .. 'census', key) or nil
end
if patient ~= '' then look_up(patient) end
if record then
  for _, key in ipairs(cjson.decode(record).keys) do
    if key ~= patient then look_up(key) end
  end
end
return {record or '', redis.call('GET', ward .. 'left:' .. patient) or '', entries}
