groups:
  # A queue's figures move to another node with its leader. Taking the maximum keeps its alert going.
  - name: hopline-queues
    rules:
      - alert: HoplineMessagesParked
        expr: max by (vhost, queue) (rabbitmq_detailed_queue_messages{queue=~".+[.]dead"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.queue }} in {{ $labels.vhost }} holds parked messages"
          description: See why with "hopline dead list", then redrive or purge them.

      # With a delayPrefix of your own, change hopline.delay here and in HoplineBacklogGrowing.
      - alert: HoplineDelayedMessagesStranded
        expr: max by (vhost, queue) (rabbitmq_detailed_queue_messages{queue=~"hopline[.]delay[.](orphans|relay)"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.queue }} in {{ $labels.vhost }} holds delayed messages that did not arrive"
          description: Their queue is gone, or no service passes them on. "hopline drift" says what to do.

      # Queues that are named after a service expire. Add your work queues to the pattern to watch those too.
      - alert: HoplineQueueWithoutConsumer
        expr: |
          max by (vhost, queue) (
            rabbitmq_detailed_queue_consumers{queue=~".+[.]exchange([.]request|[.]response)?[.]queue([.].+)?", queue!~".+[.]dead"}
          ) == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.queue }} in {{ $labels.vhost }} has no consumer"
          description: Start its service. By default, the broker deletes the queue and its messages after five days.

      - alert: HoplineBacklogGrowing
        expr: |
          max by (vhost, queue) (rabbitmq_detailed_queue_messages_ready{queue!~".+[.]dead|hopline[.]delay[.].+"}) > 100
          and
          max by (vhost, queue) (rabbitmq_detailed_queue_messages_ready)
            > max by (vhost, queue) (rabbitmq_detailed_queue_messages_ready offset 10m)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.queue }} in {{ $labels.vhost }} keeps growing"
          description: Its handlers are too slow, or stuck.

      - alert: HoplineQueueMetricsMissing
        expr: absent(rabbitmq_detailed_queue_messages) or absent(rabbitmq_detailed_queue_consumers)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No broker reports its queues
          description: The other queue alerts cannot fire. Check the scrape of /metrics/detailed.

  # The hopline_health gauges come from health-gauges.ts.
  - name: hopline-services
    rules:
      - alert: HoplineDisconnected
        expr: hopline_health_connected == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} is not connected to a broker"
          description: Its log has the cause.

      - alert: HoplineStalled
        expr: hopline_health_stalls > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} has work and makes no progress"
          description: Its log has the cause.

      - alert: HoplineConsumerCannotAttach
        expr: hopline_health_failed_consumers > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }} on {{ $labels.instance }} cannot read a queue"
          description: Its log names the conflict, the missing permission or the limit.

      # The histogram counts every attempt, where the counter of consumed messages leaves out retries in place.
      - alert: HoplineHandlersFailing
        expr: |
          sum by (job) (rate(messaging_process_duration_count{messaging_system="rabbitmq", error_type!=""}[5m]))
            / sum by (job) (rate(messaging_process_duration_count{messaging_system="rabbitmq"}[5m]))
          > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Over 10% of the handlers' attempts fail in {{ $labels.job }}"
          description: Something that they need is failing. Messages are parked when their retries run out.

      # The histogram also counts publishes that never reached the broker, which the counter of sent messages does not.
      - alert: HoplinePublishesFailing
        expr: |
          sum by (job) (rate(messaging_client_operation_duration_count{messaging_system="rabbitmq", error_type!=""}[5m]))
            / sum by (job) (rate(messaging_client_operation_duration_count{messaging_system="rabbitmq"}[5m]))
          > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Over 1% of the publishes fail in {{ $labels.job }}"
          description: The label error_type has the error's code.

      # Each replica reports the whole service's outbox.
      - alert: HoplineOutboxLagging
        expr: max by (job) (hopline_outbox_oldest_age) > 60
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The outbox of {{ $labels.job }} is over a minute behind"
          description: Its relay is slow, stalled or not running. "hopline outbox" shows the backlog.

      - alert: HoplineOutboxRowsSetAside
        expr: max by (job) (hopline_outbox_set_aside) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The outbox of {{ $labels.job }} holds messages that the broker has refused"
          description: See why with "hopline outbox list", then retry or discard them.

  - name: hopline-broker
    rules:
      - alert: HoplineBrokerMemoryAlarm
        expr: rabbitmq_alarms_memory_used_watermark > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "RabbitMQ on {{ $labels.instance }} is short of memory"
          description: The whole cluster blocks publishes, retries and parking until the alarm ends.

      - alert: HoplineBrokerDiskAlarm
        expr: rabbitmq_alarms_free_disk_space_watermark > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "RabbitMQ on {{ $labels.instance }} is short of disk space"
          description: The whole cluster blocks publishes, retries and parking until the alarm ends.
