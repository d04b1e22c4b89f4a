-- Changes a ward's roster and calls, with their audit entries, pages and pushes, if nobody has written since the
-- caller read.
-- ARGV: the revision that was read, the new one, the change (see call_store.py), the position of the oldest ended call
-- to keep, and how long ended calls are kept in milliseconds.
-- Returns 1, or 0 if the revision is out of date.
local ward, change = KEYS[1], cjson.decode(ARGV[3])
local state, changes = ward .. 'escalation', ward .. 'escalation:changes'
local BAND = 1e13

-- Queues a push in its service's outbox, in place of any earlier one of the same call and person that still waits.
local function queue_push(service, key, event)
  local outbox = ward .. 'outbox:' .. service
  local queue = cjson.decode(redis.call('HGET', outbox, key) or '{}')
  event.number = redis.call('HINCRBY', outbox .. ':state', 'number', 1)
  if queue.holder then
    -- The attempt under way must end first, or a withdrawal could overtake the push that it withdraws.
    queue.events[2] = event
  else
    queue.events, queue.urgency = {event}, event.urgency
    redis.call('ZADD', outbox .. ':due', queue.urgency * BAND + event.number, key)
  end
  redis.call('HSET', outbox, key, cjson.encode(queue))
  redis.call('PEXPIRE', outbox, ARGV[5])
end

local revision = redis.call('HGET', state, 'revision') or ''
if revision == ARGV[2] then return 1 end -- a repeat of a write that was applied
if revision ~= ARGV[1] then return 0 end
redis.call('HSET', state, 'revision', ARGV[2])

local write = {previous = ARGV[1], revision = ARGV[2], names = {}, ended = {}}
for name, text in pairs(change.fields) do
  if text == '' then redis.call('HDEL', state, name) else redis.call('HSET', state, name, text) end
  table.insert(write.names, name)
end
for _, entry in ipairs(change.audit) do redis.call('XADD', ward .. 'audit', '*', 'entry', entry) end
for _, page in ipairs(change.pages) do
  redis.call('HSET', ward .. 'outbox:' .. page[1] .. ':pages', page[2], page[3])
end
for _, push in ipairs(change.pushes) do queue_push(unpack(push)) end
for _, ended in ipairs(change.ended) do
  redis.call('ZADD', ward .. 'calls', 0, ended[1] .. ' ' .. ended[2])
  redis.call('ZREMRANGEBYLEX', ward .. 'calls', '-', '(' .. ARGV[4])
  redis.call('PEXPIRE', ward .. 'calls', ARGV[5])
  table.insert(write.ended, ended[2])
end
redis.call('XADD', changes, 'MAXLEN', 100, '*', 'write', cjson.encode(write))
redis.call('PEXPIRE', changes, 60000)
return 1
