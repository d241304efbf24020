services:
  shop:
    versions:
      v1:
        upstream: http://127.0.0.1:9000
        base_urls: [https://api.example.com/v1]
        key_headers: [X-Shop-Token]
        key_query: [api_key]
