# Redis nodes behind ringside, with Prometheus and Grafana:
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
  cache-d: *node # a spare, to try a resize with

  ringside:
    build: ..
    depends_on: [cache-a, cache-b, cache-c]
    environment:
      # The status page's password. Choose your own before publishing the port further.
      RINGSIDE_ADMIN_TOKEN: ${RINGSIDE_ADMIN_TOKEN:-ringside}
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
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    depends_on: [prometheus]
    environment:
      # Looking needs no login.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/ringside.json
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    restart: unless-stopped
