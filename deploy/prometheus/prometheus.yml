# For a Prometheus on the compose file's `front` network.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: quietward
    static_configs:
      - targets: ["replica-1:8000", "replica-2:8000"]
