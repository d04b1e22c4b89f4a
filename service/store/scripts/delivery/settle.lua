-- Ends a claim on an alarm in an outbox: its first event is done with, or is to be tried again.
-- ARGV: the destination, the claim, the alarm's id, and 'taken', 'dropped', 'released' or 'failed'. A failure adds the
-- failures so far, when to try again, and until when the whole outbox rests. The last is always the time.
-- Returns 1 if the destination is marked as failing although no alarm of its outbox is any longer.
local ward, name, id, outcome, now = KEYS[1], ARGV[1], ARGV[3], ARGV[4], tonumber(ARGV[#ARGV])
local outbox = ward .. 'outbox:' .. name
local due, state, failing = outbox .. ':due', outbox .. ':state', outbox .. ':failing'
local BAND = 1e13

local queue = cjson.decode(redis.call('HGET', outbox, id) or '{}')
if queue.holder == ARGV[2] then
  local turn
  queue.holder = nil
  if outcome == 'failed' then
    queue.trouble, turn = ARGV[5], queue.hurried ~= ARGV[2] and ARGV[6]
    redis.call('SADD', failing, id)
    if ARGV[7] ~= '0' then redis.call('HSET', state, 'rest', ARGV[7]) end
  elseif outcome ~= 'released' then
    table.remove(queue.events, 1)
    queue.trouble, queue.urgency = nil, 3
    for _, event in ipairs(queue.events) do queue.urgency = math.min(queue.urgency, event.urgency) end
    redis.call('SREM', failing, id)
    if outcome == 'taken' then redis.call('HSET', state, 'taken', now) end
  end
  if queue.events[1] then
    redis.call('HSET', outbox, id, cjson.encode(queue))
    redis.call('ZADD', due, queue.urgency * BAND + (turn or queue.events[1].number), id)
  else
    redis.call('HDEL', outbox, id)
    redis.call('ZREM', due, id)
  end
end
return redis.call('EXISTS', failing) == 0 and redis.call('SISMEMBER', ward .. 'failing', name) or 0
