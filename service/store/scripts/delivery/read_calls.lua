-- Reads what has changed for escalation in a ward, at one instant.
-- ARGV: the revision and the event cursor of the caller's last read, and since when a phone must have been online.
-- Returns the fields of call_store.News, in the order in which CallStore.read names them.
local ward, known_revision, cursor = KEYS[1], ARGV[1], ARGV[2]
local state, changes, events = ward .. 'escalation', ward .. 'escalation:changes', ward .. 'events'
local BATCH = 500

local function last_id(stream)
  local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  return last and last[1] or '0-0'
end

-- The fields written since the caller's revision, with '' for one that was deleted, and the calls that ended.
-- Returns nothing if the log of changes no longer reaches back to that revision.
local function changed_fields(revision)
  local fields, ended, before = {}, {}, '+'
  while revision ~= known_revision do
    local entry = redis.call('XREVRANGE', changes, before, '-', 'COUNT', 1)[1]
    if not entry then return end
    before = '(' .. entry[1]
    if entry[2][1] == 'write' then
      local write = cjson.decode(entry[2][2])
      if write.revision ~= revision then return end
      revision = write.previous
      for _, name in ipairs(write.names) do
        fields[#fields + 1] = name
        fields[#fields + 1] = redis.call('HGET', state, name) or ''
      end
      for index, call in ipairs(write.ended) do table.insert(ended, index, call) end
    end
  end
  return fields, ended
end

local revision = redis.call('HGET', state, 'revision') or ''
local fields, ended = changed_fields(revision)
local all_fields = fields and 0 or 1
fields = fields or redis.call('HGETALL', state)

local phones = redis.call('ZRANGE', ward .. 'phones', ARGV[3], '+inf', 'BYSCORE')
local alarms, all_alarms, last_event = {}, 1, last_id(events)
local uses_escalation = redis.call('HLEN', state) > 1 or #phones > 0
-- A ward in a silent trial calls nobody.
if not uses_escalation or redis.call('EXISTS', ward .. 'silent') == 1 then
  cursor = ''
elseif cursor ~= '' and redis.call('XRANGE', events, cursor, cursor)[1] then
  all_alarms = 0
  for _, entry in ipairs(redis.call('XRANGE', events, '(' .. cursor, '+', 'COUNT', BATCH)) do
    cursor, alarms[#alarms + 1] = entry[1], entry[2][4]
  end
else -- the first read, or the store has lost the caller's last event
  cursor, alarms = last_event, redis.call('HVALS', ward .. 'active')
end

local ends, failing = {last_event, last_id(changes)}, redis.call('SMEMBERS', ward .. 'failing')
return {revision, cursor, ends, all_fields, fields, all_alarms, alarms, phones, failing, ended or {}}
