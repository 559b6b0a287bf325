global:
  scrape_interval: 15s
  evaluation_interval: 1m
rule_files: [rules.yml]
scrape_configs:
  - job_name: conan-stream
    static_configs:
      - targets: ["conan-stream:9464"]
