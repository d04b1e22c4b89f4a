-- Starts, changes or ends a ward's trial, if its record is still the one that the caller read. See trials.py.
-- ARGV: that record, the new one, the audit entry, the milliseconds of silence that are left, from when and for how
-- long data is kept, and the milliseconds until that ends.
local ward, expected, record, audit, silent_ms, kept_from, keep_ms, left_ms = KEYS[1], unpack(ARGV)
local stored = redis.call('HGET', ward .. 'trial', 'record') or ''
if stored == record then return 1 end -- nothing to change, or a repeat of a write that was applied
if stored ~= expected then return 0 end

redis.call('HSET', ward .. 'trial', 'record', record, 'kept_from', kept_from, 'keep_ms', keep_ms)
redis.call('PEXPIRE', ward .. 'trial', left_ms)
-- The key expires by itself, so the silence cannot outlast the trial whatever becomes of the replicas.
if silent_ms == '0' then redis.call('DEL', ward .. 'silent') else redis.call('SET', ward .. 'silent', 1, 'PX', silent_ms) end
redis.call('XADD', ward .. 'audit', '*', 'entry', audit)
-- This wakes whatever serves the ward's calls and destinations.
redis.call('XADD', ward .. 'escalation:changes', 'MAXLEN', 100, '*', 'ended', '')
redis.call('PEXPIRE', ward .. 'escalation:changes', 60000)
return 1
