# RabbitMQ with its management UI, on loopback only. User and password are "guest".
# `docker compose up` runs it by hand; `startBroker` of hopline/tck runs it on free ports.
# `docker compose up postgres` runs a PostgreSQL, whose user and password are "postgres"; so does `startPostgres`.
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
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    # Only when it is named, since most services need no database.
    profiles: [postgres]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-postgres}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    healthcheck:
      test: [CMD, pg_isready, --quiet, --host, 127.0.0.1]
      interval: 10s
      start_period: 30s
