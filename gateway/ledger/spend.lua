-- Checks a grant's versions, then checks and spends every rate and quota of its chain, all or nothing, and
-- journals the usage in the same step.
--
-- KEYS: the journal, its epoch, the versions, the session's last visit if any, the rate buckets, a usage counter for each link.
-- ARGV: the terms as JSON, the journal entry.
-- Reply: the verdict, the level of each rate bucket, what is used of each quota, the limits that refuse.
local terms = cjson.decode(ARGV[1])
local first_bucket = 2 + #terms.versions + (terms.visit and 1 or 0)
local first_counter = first_bucket + #terms.rates

for index, version in ipairs(terms.versions) do
  if redis.call('GET', KEYS[2 + index]) ~= version then return {'stale'} end
end
if terms.visit then
  if terms.visit.ends_when_idle and redis.call('EXISTS', KEYS[first_bucket]) == 0 then return {'stale'} end
  redis.call('EXPIRE', KEYS[first_bucket], whole(terms.visit.seconds))
end
for index = first_counter + 1, #KEYS do
  if redis.call('EXISTS', KEYS[index]) == 0 then return {'unseeded'} end
end

-- A bucket holds up to `count` calls, and leaks `count` of them in every `window` microseconds.
local levels, used, refusing = {}, {}, {}
for index, rate in ipairs(terms.rates) do
  local bucket = redis.call('HMGET', KEYS[first_bucket + index], 'level', 'at')
  local leaked = math.max(now - (tonumber(bucket[2]) or now), 0) * rate.count / rate.window
  levels[index] = math.min(math.max((tonumber(bucket[1]) or 0) - leaked, 0), rate.count)
  if levels[index] + 1 > rate.count then table.insert(refusing, index) end
end
for index, quota in ipairs(terms.quotas) do
  used[index] = tonumber(redis.call('HGET', KEYS[first_counter + quota.link], quota.meter)) or 0
  if quota.needs > 0 and used[index] + quota.needs > quota.limit then table.insert(refusing, #levels + index) end
end

local verdict = 'admitted'
if #refusing > 0 then
  verdict = 'refused'
elseif redis.call('XLEN', KEYS[1]) >= terms.journal_limit then
  return {'full'}
elseif not terms.is_probe then
  append(KEYS[1], KEYS[2], ARGV[2])
  -- Only an admitted call leaves its time, so a session that has served none can be told and taken back.
  if terms.visit then redis.call('SET', KEYS[first_bucket], whole(now), 'EX', whole(terms.visit.seconds)) end
  for index, rate in ipairs(terms.rates) do
    levels[index] = levels[index] + 1
    redis.call('HSET', KEYS[first_bucket + index], 'level', string.format('%.17g', levels[index]), 'at', whole(now))
    redis.call('PEXPIRE', KEYS[first_bucket + index], whole(rate.window / 1000))
  end
  for index = first_counter + 1, #KEYS do add_units(KEYS[index], terms.units) end
  for index, quota in ipairs(terms.quotas) do used[index] = used[index] + (terms.units[quota.meter] or 0) end
end

-- As text, because Redis would cut a number down to a 64-bit integer.
for index = 1, #levels do levels[index] = string.format('%.17g', levels[index]) end
for index = 1, #used do used[index] = whole(used[index]) end
return {verdict, levels, used, refusing}
