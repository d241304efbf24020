services:
  inside:
    versions:
      v1:
        upstream: http://127.0.0.1:9001
        max_message: 1MiB
        operations:
          quote: {match: POST /soap, soap: GetQuote}
          forecast: {match: POST /mcp, mcp: forecast}
          balance: {match: POST /rpc, jsonrpc: getBalance}
          search: {match: ANY /graphql, graphql: query.search}
