services:
  prices:
    name: prices
    versions:
      v1:
        upstream: http://127.0.0.1:9001
        operations:
          quote:
            match: POST /soap
            soap: GetQuote
          history:
            match: POST /soap
            soap: '{urn:quotes}GetHistory'
            units:
              calls: 5
plans:
  metered:
    name: metered
    services: [prices]
    price:
      currency: USD
      usage:
        calls:
          model: per_unit
          unit: 0.01
