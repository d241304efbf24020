# One machine behind Caddy. Put TOLLHOUSE_URL and EMAIL_URL into a .env file beside this one.
name: tollhouse

services:
  caddy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

  tollhouse:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve]
    # Sharing Caddy's loopback, it is reachable through Caddy alone, and the same Caddyfile serves.
    network_mode: service:caddy
    init: true
    restart: unless-stopped
    stop_grace_period: 45s
    env_file: .env
    environment:
      TOLLHOUSE_TRUSTED_PROXIES: 127.0.0.1
    volumes:
      - data:/data

volumes:
  certificates:
  data:
