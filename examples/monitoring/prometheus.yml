global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # A job for each service, with each replica as a target. Alerts and panels name a service by its job.
  - job_name: billing
    static_configs:
      - targets: ["localhost:9464"]

  # In both of these, list every node of a cluster. A node reports only the queues that it leads.
  - job_name: rabbitmq
    static_configs:
      - targets: ["localhost:15692"]

  - job_name: rabbitmq-queues
    metrics_path: /metrics/detailed
    params:
      family: [queue_coarse_metrics, queue_consumer_count]
    static_configs:
      - targets: ["localhost:15692"]
