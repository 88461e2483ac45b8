# Three Redis nodes behind ringside, scraped by Prometheus:
#   docker compose -f deploy/compose.yaml up --build
name: ringside

x-node: &node
  image: redis:7.2
  command: [redis-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]
  restart: unless-stopped

services:
  cache-a: *node
  cache-b: *node
  cache-c: *node

  ringside:
    build: ..
    depends_on: [cache-a, cache-b, cache-c]
    ports:
      - "127.0.0.1:6380:6380"
      - "127.0.0.1:9380:9380"
    volumes:
      # The folder, not the file: a mounted file does not follow an editor that saves by renaming.
      - ./ringside:/etc/ringside:ro
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s # above timeouts.drain
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
    restart: unless-stopped
