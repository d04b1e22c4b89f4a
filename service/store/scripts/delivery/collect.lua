-- Moves a ward's new events, and escalation's pages, into a destination's outbox. outbox.py describes the keys.
-- ARGV: the destination, its lowest priority, when a new one starts and how long ago that is, how long an outbox
-- that nobody serves is kept, and the time; all in milliseconds.
-- Returns the ends of the streams of events and of escalation's changes, or nothing if more events wait.
local ward, name, now = KEYS[1], ARGV[1], tonumber(ARGV[#ARGV])
local stream, outbox = ward .. 'events', ward .. 'outbox:' .. name
local due, told, state = outbox .. ':due', outbox .. ':told', outbox .. ':state'
local RANK, SOUNDS = {low = 1, medium = 2, high = 3}, {raised = true, escalated = true, reminded = true, resumed = true}
local BAND, BATCH = 1e13, 500
local is_step = redis.call('HEXISTS', ward .. 'escalation', 'step:' .. name) == 1
local is_silent = redis.call('EXISTS', ward .. 'silent') == 1

local function last_id(key)
  local last = redis.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
  return last and last[1] or '0-0'
end

local function wanted(alarm, event)
  if alarm.condition == 'destination_down' and alarm.variable == name then return false end
  -- In a silent trial, a destination hears only what becomes of the alarms that it has already.
  if is_silent then return not event.call and not event.first and not SOUNDS[event.change] end
  if event.call or alarm.condition == 'store_unavailable' then return true end
  -- A step's alarms sound only as pages, and it hears what becomes of those.
  if is_step then return not event.first and not SOUNDS[event.change] end
  return not event.first or RANK[alarm.priority] >= RANK[ARGV[2]]
end

-- An event's place among those of its urgency. Of the alarms that sound together, every patient's first goes before
-- any patient's second, so that a slow receiver soon hears of each bed.
local sounded = {}
local function place(alarm, event)
  local number = redis.call('HINCRBY', state, 'number', 1)
  if not SOUNDS[event.change] then return number end
  local key = tostring(alarm.patient) .. ' ' .. alarm.priority
  sounded[key] = (sounded[key] or -1) + 1
  return number + sounded[key] * 2 * BATCH
end

local function add(event)
  local alarm = cjson.decode(event.alarm)
  event.first = redis.call('HEXISTS', told, alarm.id) == 0
  if not wanted(alarm, event) then return end
  if alarm.shown then
    redis.call('HSETNX', told, alarm.id, alarm.soundings or 1)
  else
    redis.call('HDEL', told, alarm.id)
  end
  event.change = event.change or (event.first and 'raised' or 'escalated')
  event.urgency = SOUNDS[event.change] and 4 - RANK[alarm.priority] or 3
  event.number = place(alarm, event)

  local stored = redis.call('HGET', outbox, alarm.id)
  local queue = stored and cjson.decode(stored) or {events = {}, urgency = 4}
  queue.events[#queue.events + 1] = event
  if event.urgency < queue.urgency then
    -- An alarm that has become more urgent is tried at once, or as soon as the attempt under way has failed.
    local turn = queue.holder and redis.call('ZSCORE', due, alarm.id) % BAND or event.number
    queue.urgency, queue.hurried = event.urgency, queue.holder
    redis.call('ZADD', due, queue.urgency * BAND + turn, alarm.id)
  end
  redis.call('HSET', outbox, alarm.id, cjson.encode(queue))
  redis.call('PEXPIRE', outbox, ARGV[5])
end

-- Adds the alarms that are on, but for those that the destination knows of, or that are raised after this cursor.
local function catch_up(cursor)
  local later = {}
  for _, entry in ipairs(redis.call('XRANGE', stream, '(' .. cursor, '+')) do
    if entry[2][2] == 'raised' then later[cjson.decode(entry[2][4]).id] = true end
  end
  for _, document in ipairs(redis.call('HVALS', ward .. 'active')) do
    local id = cjson.decode(document).id
    if not later[id] and redis.call('HEXISTS', told, id) == 0 then
      add({cursor = cursor, change = 'raised', alarm = document, time = now})
    end
  end
end

local function take(entries)
  for _, entry in ipairs(entries) do
    redis.call('XACK', stream, name, entry[1])
    if entry[2] then add({cursor = entry[1], change = entry[2][2], alarm = entry[2][4]}) end
  end
end

local pending = redis.pcall('XPENDING', stream, name, '-', '+', 1)
if pending.err then
  -- Cursors are times by the store's clock. It starts by that or by the replica's, whichever misses less.
  local time = redis.call('TIME')
  local stores_now = time[1] * 1000 + math.floor(time[2] / 1000)
  local start = string.format('%d-0', math.max(math.min(tonumber(ARGV[3]), stores_now - ARGV[4]) - 1, 0))
  redis.call('XGROUP', 'CREATE', stream, name, start, 'MKSTREAM')
  catch_up(start)
elseif pending[1] then
  -- An earlier release left the event that it was sending pending in the group.
  take(redis.call('XCLAIM', stream, name, 'outbox', 0, pending[1][1]))
  redis.call('XACK', stream, name, pending[1][1])
end
local read = redis.call('XREADGROUP', 'GROUP', name, 'outbox', 'COUNT', BATCH, 'STREAMS', stream, '>')
if read then
  take(read[1][2])
  if #read[1][2] == BATCH then return {} end
end

local cursor = last_id(stream)
if is_step ~= (redis.call('HEXISTS', state, 'step') == 1) then
  if is_step then redis.call('HSET', state, 'step', 1) else redis.call('HDEL', state, 'step') end
  catch_up(cursor)
end
-- When a silent trial ends, every alarm that is on is news, since those that it knew of may have got worse.
if is_silent then
  redis.call('HSET', state, 'silent', 1)
elseif redis.call('HDEL', state, 'silent') == 1 then
  for _, document in ipairs(redis.call('HVALS', ward .. 'active')) do
    if cjson.decode(document).acknowledged_by == cjson.null then add({cursor = cursor, alarm = document, time = now}) end
  end
end
-- A page takes its alarm as it is now, after every event, so that none that ends it can have been passed over.
local pages = redis.call('HGETALL', outbox .. ':pages')
for index = 1, #pages, 2 do
  local document = redis.call('HGET', ward .. 'active', pages[index])
  if document then add({cursor = cursor, alarm = document, time = now, call = pages[index + 1]}) end
  redis.call('HDEL', outbox .. ':pages', pages[index])
end
return {cursor, last_id(ward .. 'escalation:changes')}
