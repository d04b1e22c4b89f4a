-- The patients whose census entry has a bed's label. ARGV: that member of the entry, as JSON text.
-- Searching the text is far cheaper than decoding each entry, and a quote inside a value is always escaped.
local entries, found = redis.call('HGETALL', KEYS[1] .. 'census'), {}
for at = 1, #entries, 2 do
  if string.find(entries[at + 1], ARGV[1], 1, true) then found[#found + 1] = entries[at] end
end
return found
