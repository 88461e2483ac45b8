global:
  scrape_interval: 5s

scrape_configs:
  - job_name: ringside
    static_configs:
      - targets: ["ringside:9380"]
