-- Decides on a batch of costs, each wanted by one or more calls. For each cost, it checks the grant's versions, admits
-- as many calls as every rate and quota of the chain allows, spends for those, and tallies their usage.
-- Its time goes to redis.call, to the length of its arguments and to turning numbers into text. So one MGET reads all
-- versions and buckets, and what costs have in common is sent once. batches.py writes the command.
--
-- KEYS, in four runs: the generation, and the versions of every cost that is not yet known to be current in it; every
-- cost's last-seen time of its session, if any, and rate buckets; every cost's usage counters, one for each link, and
-- the keys of pay.lua; the three usage keys of every shard.
-- ARGV: packed numbers, the values expected in the first run joined by spaces, each cost's journal entry, each distinct
-- terms as JSON.
-- The numbers: how many costs there are, and where each of the first three runs ends. Then for each cost, which terms
-- and which shard it has, counted from 0, how many calls want it, and how many versions it has sent. Last come the
-- limits that pay.lua reads.
-- Reply, as packed doubles: the generation. Then for each cost the number of calls admitted, and from before those
-- calls the level of each rate bucket and what is used of each quota. Or else one of these four alone, of which the last
-- asks for the cost's versions, because the generation has ended:
local STALE, UNSEEDED, FULL, UNCONFIRMED = -1, -2, -3, -4
local GENERATION_SECONDS = '600'
-- Lua passes a function no more than a few thousand arguments.
local AT_ONCE = 4000
local AMOUNT_BYTES = 16

local KEYS, ARGV, pack, read, unpack = KEYS, ARGV, struct.pack, struct.unpack, unpack
local costs, last_version, last_string, last_counter, position = read('<IIII', ARGV[1])

local stored = call('MGET', unpack(KEYS, 1, math.min(last_string, AT_ONCE)))
for index = AT_ONCE + 1, last_string do stored[index] = call('GET', KEYS[index]) end

-- Returns the positions of the versions that have changed, or nil if none has.
local function find_changes()
  local are_all_there, found = pcall(table.concat, stored, ' ', 1, last_version)
  if are_all_there and found == ARGV[2] then return nil end
  local changes, index = {}, 0
  for version in string.gmatch(ARGV[2], '%S+') do
    index = index + 1
    changes[index] = stored[index] ~= version
  end
  return changes
end

local changes = find_changes()
if not stored[1] then call('SET', KEYS[1], as_integer(now), 'EX', GENERATION_SECONDS) end
-- The keys of the cost at hand follow these positions, and its numbers follow reply[replied].
local versions_at, strings_at, counters_at, replied = 1, last_version, last_string, 1
local limits_at = position + costs * struct.size('<IIII')
local reply, counters, tallied = {tonumber(stored[1]) or now}, {}, {}
-- The buckets that this run has filled, since two costs may share one.
local levels = {}

-- Returns nil if the cost's grant is current.
local function check_grant(terms, versions)
  if changes then
    if versions == 0 and changes[1] then return UNCONFIRMED end
    for index = versions_at + 1, versions_at + versions do
      if changes[index] then return STALE end
    end
  end
  if terms.session and terms.session.ends_when_idle and not stored[strings_at + 1] then return STALE end
end

-- A bucket holds up to `count` calls, and leaks `count` of them in every `window` microseconds.
local function level_of(index, rate)
  local level = levels[KEYS[index]]
  if not level then
    if not stored[index] then return 0 end
    local at
    level, at = read('<dd', stored[index])
    if now > at then level = level - (now - at) * rate.count / rate.window end
    if level < 0 then return 0 end
  end
  return level < rate.count and level or rate.count
end

-- Adds to a counter if that stays within `most`, and returns what was used before. Most costs have one link and one
-- meter, and this saves them a read. If it returns nil, it has changed nothing.
local function try_counting(counter, meter, amount, most)
  local total = redis.pcall('HINCRBY', counter, meter, as_integer(amount))
  if type(total) ~= 'number' then return nil end
  if total > amount and total <= most then return total - amount end
  -- A counter that had nothing may not be seeded.
  if total == amount then call('HDEL', counter, meter) else call('HINCRBY', counter, meter, as_integer(-amount)) end
end

-- Returns how many of so many calls the quotas allow. What is used of each goes into the reply, after reply[at].
local function check_quotas(terms, admitted, at)
  for link = 1, terms.links do
    counters[link] = call('HMGET', KEYS[counters_at + link], '_seeded', unpack(terms.meters))
    if not counters[link][1] then return UNSEEDED end
  end
  for index, quota in ipairs(terms.quotas) do
    local used = tonumber(counters[quota.link][1 + quota.meter]) or 0
    while admitted > 0 and quota.needs > 0 and used + (admitted - 1) * quota.adds + quota.needs > quota.limit do
      admitted = admitted - 1
    end
    reply[at + index] = used
  end
  return admitted
end

local function spend_quotas(terms, admitted)
  for link = 1, terms.links do
    for meter, units in ipairs(terms.units) do
      local total = (counters[link][1 + meter] or 0) + admitted * units
      call('HSET', KEYS[counters_at + link], terms.meters[meter], as_integer(total))
    end
  end
end

-- Returns how many calls it has admitted, and leaves the rest of the cost's numbers in the reply.
-- Cost.refusal makes the same comparisons of rates and quotas, to find out which limit refused.
local function spend(terms, usage_at, entry, wanted)
  local rates, session, buckets_at = terms.rates, terms.session, strings_at
  if session then
    buckets_at = buckets_at + 1
    call('EXPIRE', KEYS[buckets_at], session.seconds)
  end
  local admitted = wanted
  for index = 1, #rates do
    local rate = rates[index]
    local level = level_of(buckets_at + index, rate)
    while admitted > 0 and level + admitted * rate.weight > rate.count do admitted = admitted - 1 end
    reply[replied + 1 + index] = level
  end

  local tally = tallied[usage_at] or tally_at(usage_at)
  local has_room = tally.calls + tally.sealed < terms.journal_limit
  local used = terms.simple_quota and admitted > 0 and has_room
    and try_counting(KEYS[counters_at + 1], terms.meters[1], admitted * terms.units[1], terms.simple_quota)
  if used then
    reply[replied + 2 + #rates] = used
  else
    admitted = check_quotas(terms, admitted, replied + 1 + #rates)
    if admitted <= 0 then return admitted end
    if not has_room then return FULL end
    if terms.is_probe then return admitted end
    spend_quotas(terms, admitted)
  end

  if not tallied[usage_at] then
    open_tally(tally)
    tallied[usage_at] = tally
  end
  tally.calls = tally.calls + admitted
  add_to_tally(tally, entry, as_integer(admitted))
  -- Only an admitted call stores its time, so a session that has served none can be recognised and undone.
  if session then call('SET', KEYS[buckets_at], as_integer(now), 'EX', session.seconds) end
  for index = 1, #rates do
    local key, level = KEYS[buckets_at + index], reply[replied + 1 + index] + admitted * rates[index].weight
    levels[key] = level
    call('SET', key, pack('<dd', level, now), 'PX', rates[index].milliseconds)
  end
  return admitted
end

-- Made only when a cost needs it, so that the others pay nothing for its functions.
local pay
local function make_pay()
--[[pay.lua]]
end

local all_terms = {}
for index = 3 + costs, #ARGV do all_terms[index - 3 - costs] = cjson.decode(ARGV[index]) end
for cost = 1, costs do
  local which_terms, shard, wanted, versions
  which_terms, shard, wanted, versions, position = read('<IIII', ARGV[1], position)
  local terms = all_terms[which_terms]
  if terms.money then pay = pay or make_pay() end
  reply[replied + 1] = 0
  local admitted = (changes or terms.session) and check_grant(terms, versions)
    or (terms.money and pay or spend)(terms, last_counter + 3 * shard, ARGV[2 + cost], wanted)
  reply[replied + 1] = admitted
  replied = replied + (admitted < 0 and 1 or terms.reply)
  versions_at = versions_at + versions
  strings_at = strings_at + terms.strings
  counters_at = counters_at + terms.counters
  if terms.money then limits_at = limits_at + #terms.money * AMOUNT_BYTES end
end
for _, tally in pairs(tallied) do store_calls(tally) end

local packed = ''
for first = 1, replied, AT_ONCE do
  local last = math.min(first + AT_ONCE - 1, replied)
  packed = packed .. pack('<' .. string.rep('d', last - first + 1), unpack(reply, first, last))
end
return packed
