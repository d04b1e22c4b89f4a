-- The alarms to show, and the id of the last event that they reflect.
local last = redis.call('XREVRANGE', KEYS[1] .. 'events', '+', '-', 'COUNT', 1)[1]
return {last and last[1] or '0-0', redis.call('HVALS', KEYS[1] .. 'active')}
