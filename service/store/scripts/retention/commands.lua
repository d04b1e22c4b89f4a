-- Runs a MessagePack list of commands, ARGV[1], as one. They name the keys of one ward in full.
for _, command in ipairs(cmsgpack.unpack(ARGV[1])) do redis.call(unpack(command)) end
return 1
