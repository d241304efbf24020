services:
  shop:
    name: shop
    versions:
      v1:
        upstream: ['http://127.0.0.1:9000', 'http://127.0.0.1:9001']
        health: /healthz
