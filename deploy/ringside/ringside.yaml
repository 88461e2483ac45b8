# The config of ../compose.yaml. Edits apply while it runs.
listen: 0.0.0.0:6380
admin:
  listen: 0.0.0.0:9380
  token_env: RINGSIDE_ADMIN_TOKEN

# Anything that can reach the container may use the cache. The Compose file publishes the ports on
# the host's loopback only; list users here before publishing them further.
auth: none

nodes:
  - {name: cache-a, address: "cache-a:6379"}
  - {name: cache-b, address: "cache-b:6379"}
  - {name: cache-c, address: "cache-c:6379"}
  # - {name: cache-d, address: "cache-d:6379"}
