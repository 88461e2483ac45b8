# Only `nodes` is required. docs/configuration.md lists every setting.
# Saving this file applies it; try an edit first with `ringside check --config FILE`.

listen: 127.0.0.1:6380
admin:
  listen: 127.0.0.1:9380  # /metrics, /healthz and /readyz

# Keys are placed by name, so a node can change address without moving any.
nodes:
  - {name: cache-a, address: "127.0.0.1:7001"}
  - {name: cache-b, address: "127.0.0.1:7002"}
  - {name: cache-c, address: "127.0.0.1:7003", weight: 2}  # twice the share

timeouts:
  connect: 1s
  request: 2s

# Keep a job queue's keys together on one node.
# pins:
#   - {prefix: "bull:", node: cache-a}

# A listener that other hosts can reach needs users, or `auth: none`.
# auth:
#   users:
#     - {name: default, password_file: /run/secrets/ringside}

# How ringside logs in to the nodes.
# backend:
#   username: app
#   password_file: /run/secrets/redis
