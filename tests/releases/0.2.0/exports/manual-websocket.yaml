services:
  ticker:
    name: ticker
    versions:
      v1:
        upstream: http://127.0.0.1:9000
        websocket: true
plans:
  live:
    name: live
    services: [ticker]
    quota:
      ws_messages: 1000000
      ws_seconds: 360000
