services:
  assistant:
    name: assistant
    versions:
      v1:
        upstream: http://127.0.0.1:9002/v1
        timeout: 5m
        usage: openai
        models:
          small: [sample-small, sample-small-*]
          large: [sample-large]
        operations:
          chat:
            match: POST /chat/completions
          models:
            match: GET /models
            units:
              calls: 0
plans:
  payg:
    name: payg
    services: [assistant]
    models: [small]
    price:
      currency: USD
      usage:
        small_input_tokens:
          model: per_unit
          unit: 0.0000002
        small_cache_read_tokens:
          model: per_unit
          unit: 0.00000002
        small_output_tokens:
          model: per_unit
          unit: 0.0000008
