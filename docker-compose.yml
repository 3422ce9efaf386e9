# Written by `bethemesh deploy compose`. Start it with `docker-compose up`.
#
# BETHEMESH_PORT   the live page's port on 127.0.0.1
# BETHEMESH_BASE   the image to build on: Debian with Python 3.11 or later
# BETHEMESH_IMAGE  the name of the images that are built

x-confined: &confined
  user: "10001:10001"
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [mesh]
  restart: on-failure:3

x-agent: &agent
  <<: *confined
  image: ${BETHEMESH_IMAGE:-bethemesh}-agent:0.1.0
  pull_policy: never
  depends_on: &after-broker
    broker: {condition: service_healthy}
  healthcheck:
    # An established connection to port 1883. The broker hangs up on an agent that is frozen.
    test: [CMD, grep, -q, ":075B 01 ", /proc/net/tcp]
    interval: 5s
    start_period: 60s

services:
  # Runs first at every `up`. It puts a password and a configuration into each service's own
  # volume, and is the only service besides the coordinator that is given the graph.
  setup:
    image: &image ${BETHEMESH_IMAGE:-bethemesh}:0.1.0
    pull_policy: build
    build:
      context: .
      target: full
      args: &base
        BASE: ${BETHEMESH_BASE:-python:3.11-slim-bookworm}
    command: [python, -m, bethemesh.deploy.container, setup]
    user: "10001:10001"
    read_only: true
    network_mode: none
    cap_drop: [ALL]
    cap_add: [CHOWN]  # Docker creates volumes and missing folders as root
    environment:
      BETHEMESH_PORT: ${BETHEMESH_PORT:-8050}
      BETHEMESH_SETTINGS: |
        rounds = 1000
        period = 0.05
        timeout = 300.0
        start_timeout = 300.0
      BETHEMESH_TOPOLOGY: |
        format = 1
        name = "grid:3x3"

        [links]
        "0" = { neighbors = ["1", "3"], position = [0.0, 0.0] }
        "1" = { neighbors = ["0", "2", "4"], position = [1.0, 0.0] }
        "2" = { neighbors = ["1", "5"], position = [2.0, 0.0] }
        "3" = { neighbors = ["0", "4", "6"], position = [0.0, 1.0] }
        "4" = { neighbors = ["1", "3", "5", "7"], position = [1.0, 1.0] }
        "5" = { neighbors = ["2", "4", "8"], position = [2.0, 1.0] }
        "6" = { neighbors = ["3", "7"], position = [0.0, 2.0] }
        "7" = { neighbors = ["4", "6", "8"], position = [1.0, 2.0] }
        "8" = { neighbors = ["5", "7"], position = [2.0, 2.0] }
      BETHEMESH_SCENARIO: |
        format = 1
    volumes:
      - ./Dockerfile:/host/owned-by-user:ro
      - ./runs:/host/runs
      - ./runs/compose:/runs/compose
      - broker:/volumes/broker
      - coordinator:/volumes/coordinator
      - link-0:/volumes/link-0
      - link-1:/volumes/link-1
      - link-2:/volumes/link-2
      - link-3:/volumes/link-3
      - link-4:/volumes/link-4
      - link-5:/volumes/link-5
      - link-6:/volumes/link-6
      - link-7:/volumes/link-7
      - link-8:/volumes/link-8

  broker:
    <<: *confined
    image: ${BETHEMESH_IMAGE:-bethemesh}-broker:0.1.0
    pull_policy: build
    build: {context: broker, args: *base}
    labels:
      bethemesh.acl: "4d6881dda17d852a"  # another graph needs a broker that has read its ACL
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, bash, /etc/mosquitto/healthcheck]
      interval: 2s
      start_period: 60s
    volumes: ["broker:/bethemesh:ro"]

  coordinator:
    <<: *confined
    image: *image
    pull_policy: never
    command: [bethemesh, deploy, coordinator, /bethemesh/config.json, --in-container]
    depends_on: *after-broker
    networks: [mesh, page]
    ports: ["127.0.0.1:${BETHEMESH_PORT:-8050}:8050"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8050')"]
      interval: 10s
      start_period: 60s
    tmpfs: [/tmp]
    volumes: ["coordinator:/bethemesh", "./runs/compose:/runs/compose"]

  link-0:  # ["0"]
    <<: *agent
    pull_policy: build  # for all agents
    build: {context: ., target: agent, args: *base}
    volumes: ["link-0:/bethemesh"]

  link-1:  # ["1"]
    <<: *agent
    volumes: ["link-1:/bethemesh"]

  link-2:  # ["2"]
    <<: *agent
    volumes: ["link-2:/bethemesh"]

  link-3:  # ["3"]
    <<: *agent
    volumes: ["link-3:/bethemesh"]

  link-4:  # ["4"]
    <<: *agent
    volumes: ["link-4:/bethemesh"]

  link-5:  # ["5"]
    <<: *agent
    volumes: ["link-5:/bethemesh"]

  link-6:  # ["6"]
    <<: *agent
    volumes: ["link-6:/bethemesh"]

  link-7:  # ["7"]
    <<: *agent
    volumes: ["link-7:/bethemesh"]

  link-8:  # ["8"]
    <<: *agent
    volumes: ["link-8:/bethemesh"]

networks:
  mesh: {internal: true}
  page: {}

volumes:
  broker: {}
  coordinator: {}
  link-0: {}
  link-1: {}
  link-2: {}
  link-3: {}
  link-4: {}
  link-5: {}
  link-6: {}
  link-7: {}
  link-8: {}
