services:
  toolbox:
    name: toolbox
    versions:
      v1:
        upstream: http://127.0.0.1:9001
        operations:
          count-words:
            match: POST /mcp
            mcp: count_words
          forecast:
            match: POST /mcp
            mcp: forecast
            units:
              calls: 1
              forecasts: 1
plans:
  agents:
    name: agents
    services: [toolbox]
    rate: 20/second
    price:
      currency: USD
      usage:
        forecasts:
          model: per_unit
          unit: 0.01
