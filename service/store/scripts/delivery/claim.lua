-- Gives the caller the next event of the most urgent alarms that are due in an outbox, and holds those alarms for them.
-- ARGV: the destination, a name for this claim, how many milliseconds it holds, 1 to put untried alarms first, the most
-- alarms to give, and the time.
-- Returns the milliseconds until an alarm may be due (-1 with none), when the destination last took an event, and for
-- each alarm its event, its urgency and its failures so far. The alarms are all of one urgency.
local outbox, claim, now = KEYS[1] .. 'outbox:' .. ARGV[1], ARGV[2], tonumber(ARGV[#ARGV])
local due, state = outbox .. ':due', outbox .. ':state'
local BAND, UNTRIED = 1e13, 1e12

local function most_urgent(urgencies, latest)
  for urgency = 1, urgencies do
    local ids = redis.call('ZRANGE', due, urgency * BAND, urgency * BAND + latest, 'BYSCORE', 'LIMIT', 0, ARGV[5])
    if ids[1] then return ids end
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

local last_claim, last_ids, resting_until, taken_at = unpack(redis.call('HMGET', state, 'claim', 'ids', 'rest', 'taken'))
local rest = math.max((resting_until or 0) - now, 0)
local ids
if last_claim == claim then
  ids = cjson.decode(last_ids) -- a repeat of a call whose answer was lost
elseif rest > 0 then
  -- Even a receiver that has asked for a rest is offered each new high priority once.
  ids = most_urgent(1, UNTRIED)
else
  ids = ARGV[4] == '1' and most_urgent(3, UNTRIED) or most_urgent(3, now)
end
if not ids then return {math.max(soonest(), rest > 0 and rest or -1), 0, {}} end

local claimed = {}
for _, id in ipairs(ids) do
  local stored = redis.call('HGET', outbox, id)
  if stored then
    local queue = cjson.decode(stored)
    queue.holder = claim
    redis.call('HSET', outbox, id, cjson.encode(queue))
    redis.call('ZADD', due, queue.urgency * BAND + now + ARGV[3], id)
    table.insert(claimed, {cjson.encode(queue.events[1]), queue.urgency, queue.trouble or ''})
  else -- it has expired
    redis.call('ZREM', due, id)
    redis.call('SREM', outbox .. ':failing', id)
  end
end
redis.call('HSET', state, 'claim', claim, 'ids', cjson.encode(ids))
return {0, tonumber(taken_at or 0), claimed}
