-- Notes that a call was seen alive, unless it has been settled meanwhile.
local holds, seen, due = KEYS[1], KEYS[2], KEYS[3]
local id, sighting, due_at = ARGV[1], ARGV[2], ARGV[3]
if redis.call('HEXISTS', holds, id) == 0 then return 0 end
redis.call('HSET', seen, id, sighting)
redis.call('ZADD', due, due_at, id)
return 1
