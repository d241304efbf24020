services:
  ticker:
    versions:
      v1:
        upstream: http://127.0.0.1:9000   # http for ws, and https for wss
        websocket: true
plans:
  live:
    services: [ticker]
    quota: {ws_messages: 1000000, ws_seconds: 360000}
