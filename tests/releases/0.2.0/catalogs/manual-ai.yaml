services:
  assistant:
    versions:
      v1:
        upstream: http://127.0.0.1:9002/v1
        timeout: 5m                  # The default of 30s is short for a response that is not streamed.
        usage: openai                # Or anthropic, gemini or ollama
        models:
          small: [sample-small, "sample-small-*"]
          large: [sample-large]
        operations:
          chat: {match: POST /chat/completions}
          models: {match: GET /models, units: {calls: 0}}
plans:
  payg:
    services: [assistant]
    models: [small]                  # The default is every group.
    price:
      currency: USD
      usage:
        small_input_tokens: {model: per_unit, unit: 0.0000002}
        small_cache_read_tokens: {model: per_unit, unit: 0.00000002}
        small_output_tokens: {model: per_unit, unit: 0.0000008}
