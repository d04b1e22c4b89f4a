-- What a gateway's message needs to know: a bed's record, a patient's departure and visit, and the bed's label of that
-- patient and of each occupant who is in the census. ARGV: bed, patient; either may be empty.
local ward, bed, patient = KEYS[1], ARGV[1], ARGV[2]
local record = redis.call('GET', ward .. 'bed:' .. bed)
local labels = {}
local function look_up(key)
  local entry = redis.call('HGET', ward .. 'census', key)
  if entry then
    local label = cjson.decode(entry).bed
    labels[#labels + 1] = {key, label ~= cjson.null and label or ''}
  end
end
if patient ~= '' then look_up(patient) end
if record then
  for _, key in ipairs(cjson.decode(record).keys) do
    if key ~= patient then look_up(key) end
  end
end
local function kept(kind) return redis.call('GET', ward .. kind .. patient) or '' end
return {record or '', kept('left:'), kept('visit:'), labels}
