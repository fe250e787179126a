# Use this file as it is, or copy its rule file and its job into your own.
global:
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamwsf  # The rules look for this name.
    scrape_interval: 5s
    scrape_timeout: 4s
    static_configs:
      - targets: ["127.0.0.1:8642"]
    # For a service that has STREAMWSF_TOKEN set:
    # authorization:
    #   credentials_file: /etc/prometheus/streamwsf.token
