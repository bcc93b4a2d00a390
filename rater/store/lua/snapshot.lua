-- An account and its shard's holds, at one instant.
return {redis.call('HGETALL', KEYS[1]), redis.call('HVALS', KEYS[2])}
