-- Makes some of the changes that erase a patient, and renews the erasure's lock.
-- ARGV: the lock's token and milliseconds, the patient, and a MessagePack list of commands with their keys in full.
-- Returns 'done', or with nothing changed 'unlocked' or 'admitted'. Every command is safe to repeat.
local ward, token, lock_ms, patient, commands = KEYS[1], unpack(ARGV)
if redis.call('GET', ward .. 'erasing') ~= token then return 'unlocked' end
if redis.call('HEXISTS', ward .. 'census', patient) == 1 then return 'admitted' end
redis.call('PEXPIRE', ward .. 'erasing', lock_ms)

-- Commands of our own, beside the store's.
local own = {}

function own.swap_string(key, old, new)
  if redis.call('GET', key) == old then redis.call('SET', key, new, 'KEEPTTL') end
end

function own.swap_field(key, field, old, new)
  if redis.call('HGET', key, field) == old then redis.call('HSET', key, field, new) end
end

-- An entry that the copy has already is refused, and that is no fault.
function own.copy_entry(copy, ...)
  local answer = redis.pcall('XADD', copy, ...)
  if type(answer) == 'table' and not answer.err:find('equal or smaller') then error(answer.err) end
end

local function named(list)
  local fields = {}
  for index = 1, #list, 2 do fields[list[index]] = list[index + 1] end
  return fields
end

-- Puts a copy in its stream's place, with the entries that came after `last`, and with the stream's readers.
function own.replace_stream(key, copy, last)
  if redis.call('EXISTS', copy) == 0 then return end
  if redis.call('EXISTS', key) == 0 then return redis.call('DEL', copy) end
  for _, entry in ipairs(redis.call('XRANGE', key, '(' .. last, '+')) do
    redis.call('XADD', copy, entry[1], unpack(entry[2]))
  end
  redis.call('XGROUP', 'DESTROY', copy, 'new')
  for _, group in ipairs(redis.call('XINFO', 'GROUPS', key)) do
    redis.call('XGROUP', 'CREATE', copy, named(group)['name'], named(group)['last-delivered-id'])
  end
  redis.call('XSETID', copy, named(redis.call('XINFO', 'STREAM', key))['last-generated-id'])
  local left_ms = redis.call('PTTL', key)
  redis.call('RENAME', copy, key)
  if left_ms >= 0 then redis.call('PEXPIRE', key, left_ms) else redis.call('PERSIST', key) end
end

for _, command in ipairs(cmsgpack.unpack(commands)) do
  if own[command[1]] then own[command[1]](unpack(command, 2)) else redis.call(unpack(command)) end
end
return 'done'
