# RabbitMQ with its management UI, on loopback only. User and password are "guest".
# `docker compose up` runs it by hand; `startBroker` of hopline/tck runs it on free ports.
services:
  rabbitmq:
    image: ${RABBITMQ_IMAGE:-rabbitmq:${HOPLINE_RABBITMQ_VERSION:-4}-management}
    # As root, the health check could create the Erlang cookie first, and the broker could not read it.
    user: rabbitmq
    ports:
      - 127.0.0.1:${RABBITMQ_PORT:-5672}:5672
      - 127.0.0.1:${RABBITMQ_MANAGEMENT_PORT:-15672}:15672
    healthcheck:
      test: [CMD, rabbitmq-diagnostics, --quiet, check_port_connectivity]
      interval: 10s
      start_period: 60s
