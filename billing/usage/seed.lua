-- Starts a usage counter from the totals in SQL. One that has started takes only the reported usage that it lacks,
-- so repeats and their order do not matter.
--
-- KEYS: the counter. ARGV: its lifetime in seconds, then each meter, its total, and how much of that was reported.
local is_new = redis.call('HSETNX', KEYS[1], '_seeded', 1) == 1
if is_new then redis.call('EXPIRE', KEYS[1], ARGV[1]) end
for index = 2, #ARGV, 3 do
  local meter, total, reported = ARGV[index], ARGV[index + 1], ARGV[index + 2]
  local used, known = unpack(redis.call('HMGET', KEYS[1], meter, '_reported:' .. meter))
  local lacking = reported - (known or 0)
  if lacking > 0 then redis.call('HSET', KEYS[1], '_reported:' .. meter, reported) end
  if is_new or lacking > 0 then
    redis.call('HSET', KEYS[1], meter, is_new and total or string.format('%.0f', (used or 0) + lacking))
  end
end
return 1
