-- Prepended to the other scripts. Amounts are millionths in doubles, which are exact to 15 digits.
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]

local function whole(number)
  return string.format('%.0f', number)
end

local function add_units(counter, units)
  for meter, amount in pairs(units) do
    local used = tonumber(redis.call('HGET', counter, meter)) or 0
    redis.call('HSET', counter, meter, whole(math.max(used + amount, 0)))
  end
end

local function append(journal, epoch, entry)
  -- A Redis that came back empty gets a new epoch, so a position stored for the old one is not applied to it.
  redis.call('SET', epoch, whole(now), 'NX')
  redis.call('XADD', journal, '*', 'entry', entry)
end
