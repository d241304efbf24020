-- Starts a usage counter from the totals in SQL, unless another worker has just done so.
--
-- KEYS: the counter. ARGV: its lifetime in seconds, then meters and amounts in turn.
if redis.call('HSETNX', KEYS[1], '_seeded', 1) == 1 then
  for index = 2, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[index], ARGV[index + 1]) end
  redis.call('EXPIRE', KEYS[1], ARGV[1])
end
return 1
