-- The Lua peer's one trip. The reply is the account's calls so far, or 0 for a refusal.
local account, rate, quota = unpack(redis.call('HMGET', 'key:' .. ARGV[1], 'account', 'rate', 'quota'))
if not account then return 0 end
local this_second, in_all = redis.call('INCR', 'second:' .. account), redis.call('INCR', 'calls:' .. account)
if this_second == 1 then redis.call('EXPIRE', 'second:' .. account, 1) end
return (this_second <= tonumber(rate) and in_all <= tonumber(quota)) and in_all or 0
