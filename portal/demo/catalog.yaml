services:
  quotes:
    name: Stock quotes
    description: Today's prices and a week of history. Every figure is made up.
    versions:
      v0:
        upstream: http://127.0.0.1:9001
        deprecated: 2026-01-01
        sunset: 2036-01-01
        operations:
          quote: {match: "GET /quotes/{symbol}"}
      v1:
        upstream: [http://127.0.0.1:9001, http://127.0.0.1:9002]   # The demo puts its sample upstream's addresses here.
        health: /status
        websocket: true
        example: /quotes/ACME
        openapi: quotes.openapi.yaml
        operations:
          status: {match: GET /status, access: open, rate: 60/minute}
          quote: {match: "GET /quotes/{symbol}"}
          history: {match: "GET /history/{symbol}", units: {calls: 5}}
          live: {match: "GET /live/{symbol}"}

plans:
  free:
    name: Free
    description: For trying things out.
    services: [quotes]
    rate: 5/second
    quota: {calls: 1000}
  pro:
    name: Pro
    description: For services in production.
    services: [quotes]
    rate: 100/second
    quota: {calls: 250000}
    trial: 14d
    trial_quota: {calls: 10000}
    price:
      currency: USD
      fee: 49
      usage:
        calls: {model: graduated, tiers: [{up_to: 50000, unit: 0}, {up_to: 150000, unit: 0.0005}, {unit: 0.0002}]}
        rows: {model: package, size: 1000, price: 0.02, free: 10000}
  desktop:
    name: Desktop
    description: For programs that log in, three at a time.
    services: [quotes]
    seats: 3
    license_ttl: 15m
    price:
      currency: USD
      minimum: 20
      usage:
        logins: {model: per_unit, unit: 0.10}
        ws_messages: {model: package, size: 10000, price: 0.05}
  classic:
    name: Classic
    description: The plan that customers had in the earlier system.
    services: [quotes]
    rate: 20/second
    quota: {calls: 100000}
    price: {currency: USD, fee: 39}
  wholesale:
    name: Wholesale
    public: false
    resale: true
    services: [quotes]
    rate: 500/second
    quota: {calls: 5000000}
    price:
      currency: USD
      fee: 60
      usage:
        calls: {model: per_unit, unit: 0.0001}
        accounts: {model: per_unit, unit: 2}
