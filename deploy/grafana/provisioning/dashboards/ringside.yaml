apiVersion: 1
providers:
  - name: ringside
    type: file
    options:
      path: /var/lib/grafana/dashboards  # where deploy/grafana/dashboards is mounted
