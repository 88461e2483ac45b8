global:
  scrape_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ringside
    static_configs:
      - targets: ["ringside:9380"]
