-- Gives the caller the next event of the most urgent alarm that is due in an outbox, and holds that alarm for them.
-- ARGV: the destination, a name for this claim, how many milliseconds it holds, 1 to put untried alarms first, and
-- the time.
-- Returns either the milliseconds until an alarm may be due (-1 with none), or an alarm's
-- id, its event, its urgency, its failures so far, and when the destination last took an event.
local outbox, claim, now = KEYS[1] .. 'outbox:' .. ARGV[1], ARGV[2], tonumber(ARGV[#ARGV])
local due, state = outbox .. ':due', outbox .. ':state'
local BAND, UNTRIED = 1e13, 1e12

local function first(urgencies, latest)
  for urgency = 1, urgencies do
    local id = redis.call('ZRANGE', due, urgency * BAND, urgency * BAND + latest, 'BYSCORE', 'LIMIT', 0, 1)[1]
    if id then return id end
  end
end

local function soonest()
  local wait = -1
  for urgency = 1, 3 do
    local band = urgency * BAND
    local score = redis.call('ZRANGE', due, band, band + BAND - 1, 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')[2]
    if score and (wait < 0 or score - band - now < wait) then wait = math.max(score - band - now, 0) end
  end
  return wait
end

local last_claim, last_id, resting_until, taken_at = unpack(redis.call('HMGET', state, 'claim', 'id', 'rest', 'taken'))
local rest = math.max((resting_until or 0) - now, 0)
local id
if last_claim == claim then
  id = last_id -- a repeat of a call whose answer was lost
elseif rest > 0 then
  -- Even a receiver that has asked for a rest is offered each new high priority once.
  id = first(1, UNTRIED)
else
  id = ARGV[4] == '1' and first(3, UNTRIED) or first(3, now)
end
if not id then return {math.max(soonest(), rest > 0 and rest or -1)} end

local stored = redis.call('HGET', outbox, id)
if not stored then -- it has expired
  redis.call('ZREM', due, id)
  redis.call('SREM', outbox .. ':failing', id)
  return {0}
end
local queue = cjson.decode(stored)
queue.holder = claim
redis.call('HSET', outbox, id, cjson.encode(queue))
redis.call('ZADD', due, queue.urgency * BAND + now + ARGV[3], id)
redis.call('HSET', state, 'claim', claim, 'id', id)
return {id, cjson.encode(queue.events[1]), queue.urgency, queue.trouble or '', tonumber(taken_at or 0)}
