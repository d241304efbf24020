services:
  shop:
    name: shop
    versions:
      v1:
        upstream: http://127.0.0.1:9000
        key_headers: [X-Shop-Token]
        key_query: [api_key]
        base_urls: ['https://api.example.com/v1']
