-- Changes a ward's roster and calls, with their audit entries and pages, if nobody has written since the caller read.
-- ARGV: the revision that was read, the new one, the change (see call_store.py), the position of the oldest ended call to
-- keep, and how long ended calls are kept in milliseconds.
-- Returns 1, or 0 if the revision is out of date.
local ward, change = KEYS[1], cjson.decode(ARGV[3])
local state, changes = ward .. 'escalation', ward .. 'escalation:changes'

local revision = redis.call('HGET', state, 'revision') or ''
if revision == ARGV[2] then return 1 end -- a repeat of a write that was applied
if revision ~= ARGV[1] then return 0 end
redis.call('HSET', state, 'revision', ARGV[2])

for name, text in pairs(change.set) do redis.call('HSET', state, name, text) end
for _, name in ipairs(change.delete) do redis.call('HDEL', state, name) end
for _, entry in ipairs(change.audit) do redis.call('XADD', ward .. 'audit', '*', 'entry', entry) end
for _, page in ipairs(change.pages) do
  redis.call('HSET', ward .. 'outbox:' .. page[1] .. ':pages', page[2], page[3])
end
for _, ended in ipairs(change.ended) do
  redis.call('ZADD', ward .. 'calls', 0, ended[1] .. ' ' .. ended[2])
  redis.call('ZREMRANGEBYLEX', ward .. 'calls', '-', '(' .. ARGV[4])
  redis.call('PEXPIRE', ward .. 'calls', ARGV[5])
  redis.call('XADD', changes, 'MAXLEN', 100, '*', 'ended', ended[2])
end
redis.call('XADD', changes, 'MAXLEN', 100, '*', 'ended', '')
redis.call('PEXPIRE', changes, 60000)
return 1
