# Services whose operations or usage are inside their messages. Every response is made up.
services:
  assistant:
    name: Sample AI assistant
    description: Speaks OpenAI's format. No model runs, and each word counts as a token.
    versions:
      v1:
        upstream: http://127.0.0.1:9004
        usage: openai
        models:
          small: [sample-small]
          large: [sample-large]
        operations:
          chat: {match: POST /chat/completions, reserve: 0.01}
  toolbox:
    name: Sample MCP tools
    description: Two tools for AI agents. The weather is made up.
    versions:
      v1:
        upstream: http://127.0.0.1:9004
        operations:
          count-words: {match: POST /mcp, mcp: count_words}
          forecast: {match: POST /mcp, mcp: forecast, units: {calls: 1, forecasts: 1}}
  calculator:
    name: Sample JSON-RPC calculator
    description: Adds or multiplies a list of whole numbers.
    versions:
      v1:
        upstream: http://127.0.0.1:9004
        operations:
          add: {match: POST /rpc, jsonrpc: add}
          multiply: {match: POST /rpc, jsonrpc: multiply, units: {calls: 2}}
  companies:
    name: Sample GraphQL directory
    description: Look up companies that do not exist.
    versions:
      v1:
        upstream: http://127.0.0.1:9004
        operations:
          company: {match: POST /graphql, graphql: query.company}
          search: {match: POST /graphql, graphql: query.search, units: {calls: 5}}
  pingpong-soap:
    name: Ping-pong over SOAP
    description: The same games as in Ping-pong, under the same rules.
    versions:
      v1:
        upstream: http://127.0.0.1:9004
        wsdl: pingpong.wsdl
        allow: {roles: [player]}
        operations:
          join:
            match: POST /soap
            soap: Join
            allow: {not_identities: [first]}
            step: {workflow: match, instance: request.game, event: join}
          ping:
            match: POST /soap
            soap: Ping
            allow: {identities: [first]}
            step: {workflow: match, instance: request.game, event: ping}
          pong:
            match: POST /soap
            soap: Pong
            allow: {identities: [second]}
            step: {workflow: match, instance: request.game, event: pong}
          finish:
            match: POST /soap
            soap: Finish
            allow: {identities: [first, second]}
            step: {workflow: match, instance: request.game, event: finish}

plans:
  payg:
    name: Pay as you go
    description: The sample AI assistant, paid in advance.
    services: [assistant]
    rate: 20/second
    price:
      currency: USD
      prepaid: true
      welcome: 1
      usage:
        small_input_tokens: {model: per_unit, unit: 0.0000002}
        small_output_tokens: {model: per_unit, unit: 0.0000008}
        large_input_tokens: {model: per_unit, unit: 0.000003}
        large_output_tokens: {model: per_unit, unit: 0.000015}
  lab:
    name: Lab
    description: For trying the sample AI, MCP, JSON-RPC, GraphQL and SOAP services.
    services: [assistant, toolbox, calculator, companies, pingpong-soap]
    roles: [player]
    rate: 20/second
    price:
      currency: USD
      usage:
        small_input_tokens: {model: per_unit, unit: 0.0000002}
        small_output_tokens: {model: per_unit, unit: 0.0000008}
        large_input_tokens: {model: per_unit, unit: 0.000003}
        large_output_tokens: {model: per_unit, unit: 0.000015}
        forecasts: {model: per_unit, unit: 0.01}
