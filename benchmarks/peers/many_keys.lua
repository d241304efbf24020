-- For wrk: takes the secrets in a file in turn.
local calls, turn = {}, 0

function init(arguments)
  for secret in io.lines(arguments[1]) do
    table.insert(calls, wrk.format(nil, nil, {["X-API-Key"] = secret}))
  end
end

function request()
  turn = turn % #calls + 1
  return calls[turn]
end
