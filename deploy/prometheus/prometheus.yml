global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboards expect this job name.
  - job_name: drivegate
    static_configs:
      - targets: ["gateway:9840"]
