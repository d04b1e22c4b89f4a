-- Stores what a trial's worker has worked out, unless a patient has been erased since it began to read.
-- ARGV: the ward's mark of its last erasure as it was then, and a MessagePack list of commands with their keys in full.
local ward = KEYS[1]
local erased = redis.call('GET', ward .. 'erased')
if redis.call('EXISTS', ward .. 'erasing') == 1 or (erased and erased ~= ARGV[1]) then return 0 end
for _, command in ipairs(cmsgpack.unpack(ARGV[2])) do redis.call(unpack(command)) end
return 1
