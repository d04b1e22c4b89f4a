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

function requests.listed(patient)
  return redis.call('HEXISTS', ward .. 'census', patient)
end

function requests.former_limits(patient)
  return redis.call('ZRANGE', ward .. 'limits:' .. patient, -1, -1)[1] or ''
end

-- The patients who have this place, given as JSON text. Searching the text is far cheaper than decoding
-- each entry, and a quote inside a value is always escaped.
function requests.having(place)
  census = census or redis.call('HGETALL', ward .. 'census')
  local found = {}
  for at = 1, #census, 2 do
    local entry = census[at + 1]
    -- Before format 3, an entry had only the label.
    local here = string.find(entry, '"place":' .. place, 1, true)
      or string.find(entry, '"bed":' .. place, 1, true) and not string.find(entry, '"place":', 1, true)
    if here then found[#found + 1] = census[at] end
  end
  return found
end

local answers = {}
for number, request in ipairs(cmsgpack.unpack(ARGV[1])) do
  answers[number] = requests[request[1]](unpack(request, 2))
end
return answers
