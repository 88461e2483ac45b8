# Only `nodes` is required. full.yaml, here or in /usr/share/ringside, shows every setting.
# Saving this file applies it; try an edit first with `ringside check --config FILE`.

listen: 127.0.0.1:6380

# Keys are placed by name, so a node can change address without moving any.
nodes:
  - {name: cache-a, address: "127.0.0.1:7001"}
  - {name: cache-b, address: "127.0.0.1:7002"}
  - {name: cache-c, address: "127.0.0.1:7003", weight: 2}  # twice the share
