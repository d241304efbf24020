services:
  library:
    name: library
    versions:
      v1:
        upstream: http://127.0.0.1:9001
        operations:
          search:
            match: ANY /graphql
            graphql: query.search
            units:
              calls: 10
          schema:
            match: ANY /graphql
            graphql: query.__schema
            units:
              calls: 0
          read:
            match: ANY /graphql
            graphql: query.*
          write:
            match: POST /graphql
            graphql: mutation.*
            allow:
              roles: [editor]
plans:
  readers:
    name: readers
    services: [library]
    roles: [editor]
    price:
      currency: USD
      usage:
        calls:
          model: per_unit
          unit: 0.01
