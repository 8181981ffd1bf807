# A whole configuration for a Prometheus on the controller's host. To use one that you already
# have, add the job and the rule file to it. The rules and the dashboard expect this job's name.

global:
  evaluation_interval: 15s

rule_files:
  - arqond.rules.yml

scrape_configs:
  - job_name: arqond
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9570"]

# To be told of alerts, name your Alertmanager.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
