name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: RabbitMQ ${{ matrix.rabbitmq }}, Node.js ${{ matrix.node }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { rabbitmq: "4.3", node: "24" }
          - { rabbitmq: "4.2", node: "22" }
          - { rabbitmq: "3.13", node: "20" }
    env:
      # Every broker of the run is of this version: the shared one, those that tests restart, and the chaos cluster.
      HOPLINE_RABBITMQ_VERSION: ${{ matrix.rabbitmq }}
      HOPLINE_BROKER_RUNTIME: docker
    steps:
      - uses: actions/checkout@v6
        with:
          # Some tests run an earlier release beside this one.
          fetch-depth: 0
      - uses: actions/setup-node@v6
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - name: Fetch gomessaging's test data
        run: |
          git clone --quiet https://github.com/sparetimecoders/messaging "$RUNNER_TEMP/gomessaging"
          git -C "$RUNNER_TEMP/gomessaging" checkout --quiet 582424f
          echo "GOMESSAGING_FIXTURES=$RUNNER_TEMP/gomessaging/testdata" >> "$GITHUB_ENV"
      - run: docker compose pull --quiet
      - run: .ci/run
