-- Applies the writes of one ward, each only if its patient is still at the version that it expects.
-- ARGV: the patients and writes (see commits.py), now, how long history and logs are kept in milliseconds, and the writer's name.
-- Returns the writer's count of commits, and two numbers a write: its outcome, and the bytes that wait to be packed.
local ward, now = KEYS[1], ARGV[2]
-- A trial's data outlasts the usual retention.
local trial_ms = redis.call('HGET', ward .. 'trial', 'keep_ms') or 0
local history_ms, log_ms = math.max(ARGV[3], trial_ms), math.max(ARGV[4], trial_ms)
local log_start = string.format('%d', math.max(0, now - ARGV[4]))
local CONFLICT, DONE, DONE_AFTER_LOSS = 0, 1, 2
-- Rows beyond this are a backlog, which displays read as history.
local LIVE_BYTES = 262144

-- A store that is full or read-only refuses a script only at its first write.
local tally = ward .. 'tally:' .. ARGV[5]
local count = redis.call('INCR', tally)
redis.call('EXPIRE', tally, 7 * 86400)

local function log(name, patient, id, position, document)
  local key = ward .. name
  redis.call('HSET', key, id, document)
  redis.call('ZADD', key .. ':time', 0, position)
  redis.call('ZADD', key .. ':patient', 0, patient .. ' ' .. position)
  redis.call('ZADD', key .. ':stored', now, patient .. ' ' .. position)
end

local function keep_limits(patient, ended, document)
  local key = ward .. 'limits:' .. patient
  redis.call('ZADD', key, ended, document)
  redis.call('ZREMRANGEBYSCORE', key, '-inf', now - history_ms)
  redis.call('PEXPIRE', key, history_ms)
end

local function add_to_hour(hour, field, amount)
  local key = ward .. 'hour:' .. hour
  redis.call('HINCRBY', key, field, amount)
  redis.call('PEXPIRE', key, log_ms)
end

local function close_journal(patient, rows)
  local journal, recent = ward .. 'journal:' .. patient, ward .. 'recent:' .. patient
  rows = (redis.call('GETDEL', journal) or '') .. rows
  if rows == '' then return 0 end
  local size = redis.call('APPEND', recent, rows)
  redis.call('PEXPIRE', recent, history_ms)
  return size
end

local function apply(patient, version, rows, state, census, deadline)
  if version == '' then
    for _, name in ipairs({'versions', 'states', 'census'}) do redis.call('HDEL', ward .. name, patient) end
    redis.call('ZREM', ward .. 'deadlines', patient)
    redis.call('SET', ward .. 'discharged:' .. patient, 1, 'EX', 86400)
    return close_journal(patient, rows)
  end
  if census then redis.call('HSET', ward .. 'census', patient, census) end
  if deadline == '' then
    redis.call('ZREM', ward .. 'deadlines', patient)
  elseif deadline then
    redis.call('ZADD', ward .. 'deadlines', deadline, patient)
  end
  if state then
    redis.call('HSET', ward .. 'states', patient, state)
    return close_journal(patient, rows)
  end
  if rows ~= '' then redis.call('APPEND', ward .. 'journal:' .. patient, rows) end
  return 0
end

local function write_logs(patient, events, monitor, audit, former_limits, counts)
  for _, event in ipairs(events) do
    local change, id, position, document, shown = unpack(event)
    redis.call('XADD', ward .. 'events', 'MINID', '~', log_start, '*', 'event', change, 'alarm', document)
    if shown then redis.call('HSET', ward .. 'active', id, document) else redis.call('HDEL', ward .. 'active', id) end
    log('alarms', patient, id, position, document)
  end
  for _, alarm in ipairs(monitor) do log('monitor', patient, unpack(alarm)) end
  for _, entry in ipairs(audit) do redis.call('XADD', ward .. 'audit', '*', 'entry', entry) end
  for _, entry in ipairs(former_limits) do keep_limits(patient, unpack(entry)) end
  for _, entry in ipairs(counts) do add_to_hour(unpack(entry)) end
end

-- The versions of the whole round are read with one command, and written with another.
local patients, writes = unpack(cmsgpack.unpack(ARGV[1]))
local versions = {}
for index, version in ipairs(#patients > 0 and redis.call('HMGET', ward .. 'versions', unpack(patients)) or {}) do
  versions[patients[index]] = version or ''
end

local results, changed, signals = {count}, {}, {}
local is_watched = redis.call('EXISTS', ward .. 'watched') == 1
for _, write in ipairs(writes) do
  local patient, expected, version, rows, state, census, deadline, events = unpack(write)
  local stored = expected and versions[patient]
  local outcome, unpacked, applies = DONE, 0, stored == expected
  if not applies then
    -- An erased patient leaves no mark of their own, and must not be written again from another replica's memory.
    if stored == '' and redis.call('EXISTS', ward .. 'discharged:' .. patient, ward .. 'erased') == 0 then
      outcome, applies = DONE_AFTER_LOSS, true
    elseif stored ~= version then -- equal, it is a repeat of a write that was applied
      outcome = CONFLICT
    end
  end
  if applies then
    if expected and (version ~= expected or rows ~= '' or outcome == DONE_AFTER_LOSS) then
      unpacked = apply(patient, version, rows, state, census, deadline)
      versions[patient], changed[patient] = version, version ~= ''
      if is_watched and (rows ~= '' or census or version == '') then
        signals[#signals + 1] = {patient, #rows <= LIVE_BYTES and rows or '', version == '' and '' or census or false}
      end
    end
    if events then write_logs(patient, unpack(write, 8)) end
  end
  results[#results + 1] = outcome
  results[#results + 1] = unpacked
end

local fields = {}
for _, patient in ipairs(patients) do
  if changed[patient] then
    fields[#fields + 1] = patient
    fields[#fields + 1] = versions[patient]
  end
end
if #fields > 0 then redis.call('HSET', ward .. 'versions', unpack(fields)) end

if #signals > 0 then
  redis.call('XADD', ward .. 'signals', 'MAXLEN', '~', 300, '*', 'signals', cmsgpack.pack(signals))
  redis.call('EXPIRE', ward .. 'signals', 60)
end
return results
