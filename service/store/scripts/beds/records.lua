-- Reads and writes the records of a ward's beds. ARGV: a MessagePack list of requests, each a name and its arguments.
-- Returns an answer for each. Every request is safe to repeat.
local ward = KEYS[1]
local requests, census = {}, nil

function requests.get(name)
  return redis.call('GET', ward .. name) or ''
end

function requests.put(name, value, milliseconds)
  redis.call('SET', ward .. name, value, 'PX', milliseconds)
  return 1
end

-- Sets a record if it still holds what the caller read.
function requests.swap(name, expected, value, milliseconds)
  local held = requests.get(name)
  if held ~= expected and held ~= value then return 0 end
  return requests.put(name, value, milliseconds)
end

-- A bed's record, a patient's departure and visit, and the bed's label of that patient and of each occupant who is in
-- the census. Either of bed and patient may be empty.
function requests.view(bed, patient)
  local record, labels = requests.get('bed:' .. bed), {}
  local function look_up(key)
    local entry = redis.call('HGET', ward .. 'census', key)
    if entry then
      local label = cjson.decode(entry).bed
      labels[#labels + 1] = {key, label ~= cjson.null and label or ''}
    end
  end
  if patient ~= '' then look_up(patient) end
  for _, key in ipairs(record ~= '' and cjson.decode(record).keys or {}) do
    if key ~= patient then look_up(key) end
  end
  return {record, requests.get('left:' .. patient), requests.get('visit:' .. patient), labels}
end

-- The patients whose census entry has this member, given as JSON text. Searching the text is far cheaper than decoding
-- each entry, and a quote inside a value is always escaped.
function requests.having(member)
  census = census or redis.call('HGETALL', ward .. 'census')
  local found = {}
  for at = 1, #census, 2 do
    if string.find(census[at + 1], member, 1, true) then found[#found + 1] = census[at] end
  end
  return found
end

local answers = {}
for number, request in ipairs(cmsgpack.unpack(ARGV[1])) do
  answers[number] = requests[request[1]](unpack(request, 2))
end
return answers
