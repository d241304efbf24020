-- The body of a function in spend.lua, which runs only if a cost has a wallet or a budget. It returns `pay`, which lets
-- `spend` admit no more calls than there is money for, and takes the money for those that it admits.
--
-- KEYS, after a cost's usage counters: a counter and its leases for each of terms.money.
-- ARGV[1], from `limits_at`: the most that each of those counters may reach, as an amount.
-- Reply, after that of `spend`: how many calls there was money for, which limit said so, two numbers that name the
-- leases, and what the first limit had spent before.
local function free_ended_leases(counter, leases)
  local ended = call('ZRANGEBYSCORE', leases, '-inf', as_integer(now))
  for _, lease in ipairs(ended) do release(counter, leases, lease) end
  if call('EXISTS', leases) == 0 then call('HDEL', counter, 'held') end
  return call('HGET', counter, 'held')
end

local function count_affordable(limit, most_at, high, low, wanted)
  local most_high, most_low = read('<dd', ARGV[1], most_at)
  for calls = 0, wanted - 1 do
    local needed_high, needed_low = plus(high, low, limit.needs[1], limit.needs[2])
    if is_above(needed_high, needed_low, most_high, most_low) then return calls end
    high, low = plus(high, low, limit.takes[1], limit.takes[2])
  end
  return wanted
end

local function add_times(high, low, amount, times)
  for _ = 1, times do high, low = plus(high, low, amount[1], amount[2]) end
  return write_amount(high, low)
end

local function reserve(limit, counter, leases, base, calls, lease_microseconds)
  local ends, amount = as_integer(now + lease_microseconds), write_amount(limit.reserve[1], limit.reserve[2])
  for place = 1, calls do call('ZADD', leases, ends, string.format('%d:%d:%d %s', now, base, place, amount)) end
  local high, low = read_amount(call('HGET', counter, 'held'))
  call('HSET', counter, 'held', add_times(high, low, limit.reserve, calls))
  -- The leases must outlast the counter that includes them.
  call('EXPIRE', counter, COUNTER_SECONDS)
  call('EXPIRE', leases, COUNTER_SECONDS + 1)
end

local highs, lows, writes = {}, {}, {}

return function(terms, usage_at, entry, wanted)
  local money, before = terms.money, counters_at + terms.links - 1
  local affordable, blocking = wanted, 0
  for index = 1, #money do
    local state = call('HMGET', KEYS[before + 2 * index], 'seeded', 'spent', 'held', 'writes')
    if not state[1] then return UNSEEDED end
    local high, low = read_amount(state[2])
    highs[index], lows[index], writes[index] = high, low, state[4]
    if state[3] and state[3] ~= '0 0' then
      local held = free_ended_leases(KEYS[before + 2 * index], KEYS[before + 2 * index + 1])
      high, low = plus(high, low, read_amount(held))
    end
    local calls = count_affordable(money[index], limits_at + (index - 1) * AMOUNT_BYTES, high, low, affordable)
    if calls < affordable then affordable, blocking = calls, index end
  end

  local admitted = spend(terms, usage_at, entry, affordable)
  if admitted < 0 then return admitted end
  if admitted > 0 and not terms.is_probe then
    for index = 1, #money do
      local counter, limit = KEYS[before + 2 * index], money[index]
      local spent = add_times(highs[index], lows[index], limit.cost, admitted)
      call('HSET', counter, 'spent', spent, 'writes', as_integer(writes[index] + 1))
      if limit.reserve then
        reserve(limit, counter, KEYS[before + 2 * index + 1], counters_at, admitted, terms.lease)
      end
    end
  end
  local at = replied + terms.reply - 6
  reply[at + 1], reply[at + 2], reply[at + 3], reply[at + 4] = affordable, blocking, now, counters_at
  reply[at + 5], reply[at + 6] = highs[1], lows[1]
  return admitted
end
