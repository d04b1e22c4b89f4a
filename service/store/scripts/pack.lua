-- Replaces the head of a patient's recent rows with its chunk, unless another replica was quicker.
-- ARGV: patient, the head's length and SHA-1, the chunk's name, first and last time and bytes, and milliseconds to keep it.
local ward, patient, length, digest, name, first, last, chunk, keep_ms = KEYS[1], unpack(ARGV)
local recent, index, chunks = ward .. 'recent:' .. patient, ward .. 'chunks:' .. patient, ward .. 'chunk:' .. patient .. ':'
local rows = redis.call('GET', recent) or ''
if redis.sha1hex(string.sub(rows, 1, length)) ~= digest then return 0 end

-- A chunk that begins before the end of a trial is kept for as long as that trial's record.
local trial, longest_ms = redis.call('HGET', ward .. 'trial', 'record'), math.max(keep_ms, redis.call('PTTL', ward .. 'trial'))
if trial and (tonumber(first) <= cjson.decode(trial).ends_at) then keep_ms = longest_ms end
redis.call('SET', chunks .. name, chunk, 'PX', keep_ms)
redis.call('ZADD', index, last, name)
redis.call('PEXPIRE', index, longest_ms)
local rest = string.sub(rows, length + 1)
if rest == '' then redis.call('DEL', recent) else redis.call('SET', recent, rest, 'KEEPTTL') end

for _, oldest in ipairs(redis.call('ZRANGE', index, 0, 3)) do
  if redis.call('EXISTS', chunks .. oldest) == 0 then redis.call('ZREM', index, oldest) end
end
return #rest
