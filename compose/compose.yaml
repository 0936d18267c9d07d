# The paper's network: a coordinator and six nodes. Each run gets a new folder in results/.
#
#     docker compose up --build
#     FADENUM_ALGORITHM=schur FADENUM_CLOCK=realtime FADENUM_UPDATE_PERIOD=2 docker compose up
#     FADENUM_ADVISE=1 docker compose up
#     FADENUM_LATENCY=1 docker compose up
#     docker compose up --exit-code-from coordinator coordinator    # for scripts
#
# For another network, use `fadenum deploy`. This file is the output of
# `python -m fadenum.commands.deploy`: change fadenum/deployment/templates/ instead.

x-container: &container
  image: ${FADENUM_IMAGE:-fadenum:local}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 2s

x-node: &node
  <<: *container
  environment:
    FADENUM_PLUGIN: ${FADENUM_PLUGIN:-}
    FADENUM_STAY: ${FADENUM_STAY:-}
    FADENUM_UNCOMPILED: ${FADENUM_UNCOMPILED:-}
    FADENUM_WAIT: ${FADENUM_WAIT:-60}
  depends_on:
    keys: {condition: service_completed_successfully}

services:
  # Runs first and ends. It puts each secret key in a volume that only its owner mounts.
  keys:
    <<: *container
    build:
      context: ..
      dockerfile: compose/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        PACKAGES: ${PACKAGES:-}
    network_mode: none
    user: "0:0"
    cap_add: [DAC_OVERRIDE]
    entrypoint: [python, -P, -m, fadenum.deployment.key_volumes]
    command: ["--coordinator", "--", "1", "2", "3", "4", "5", "6"]
    volumes:
      - keys-coordinator:/volumes/coordinator
      - keys-node-1:/volumes/node-1
      - keys-node-2:/volumes/node-2
      - keys-node-3:/volumes/node-3
      - keys-node-4:/volumes/node-4
      - keys-node-5:/volumes/node-5
      - keys-node-6:/volumes/node-6

  coordinator:
    <<: *container
    # Root only starts the coordinator as the owner of this file, so that the results are that user's.
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, KILL, SETGID, SETUID]
    entrypoint: [python, -P, -m, fadenum.deployment.as_owner]
    environment:
      FADENUM_ADVISE: ${FADENUM_ADVISE:-}
      FADENUM_ALGORITHM: ${FADENUM_ALGORITHM:-}
      FADENUM_ALGORITHM_BACKOFF: ${FADENUM_ALGORITHM_BACKOFF:-}
      FADENUM_ALGORITHM_FEASIBLE: ${FADENUM_ALGORITHM_FEASIBLE:-}
      FADENUM_ALGORITHM_MARGIN_DB: ${FADENUM_ALGORITHM_MARGIN_DB:-}
      FADENUM_ALGORITHM_NAME: ${FADENUM_ALGORITHM_NAME:-}
      FADENUM_ALGORITHM_OPTIONS: ${FADENUM_ALGORITHM_OPTIONS:-}
      FADENUM_ALGORITHM_OUTAGE_TARGET: ${FADENUM_ALGORITHM_OUTAGE_TARGET:-}
      FADENUM_ALGORITHM_REGULARIZATION: ${FADENUM_ALGORITHM_REGULARIZATION:-}
      FADENUM_BUDGET: ${FADENUM_BUDGET:-}
      FADENUM_CHANNEL: ${FADENUM_CHANNEL:-}
      FADENUM_CHANNEL_DATE_ORDER: ${FADENUM_CHANNEL_DATE_ORDER:-}
      FADENUM_CHANNEL_DOPPLER_HZ: ${FADENUM_CHANNEL_DOPPLER_HZ:-}
      FADENUM_CHANNEL_ESTIMATION_ERROR_DB: ${FADENUM_CHANNEL_ESTIMATION_ERROR_DB:-}
      FADENUM_CHANNEL_FILE: ${FADENUM_CHANNEL_FILE:-}
      FADENUM_CHANNEL_LOOP: ${FADENUM_CHANNEL_LOOP:-}
      FADENUM_CHANNEL_MODEL: ${FADENUM_CHANNEL_MODEL:-}
      FADENUM_CHANNEL_NOISE_DBM: ${FADENUM_CHANNEL_NOISE_DBM:-}
      FADENUM_CHANNEL_RICIAN_K: ${FADENUM_CHANNEL_RICIAN_K:-}
      FADENUM_CHANNEL_SHEET: ${FADENUM_CHANNEL_SHEET:-}
      FADENUM_CHANNEL_SOJOURN_SLOTS: ${FADENUM_CHANNEL_SOJOURN_SLOTS:-}
      FADENUM_CHANNEL_SPEED_KMH: ${FADENUM_CHANNEL_SPEED_KMH:-}
      FADENUM_CHANNEL_STATES: ${FADENUM_CHANNEL_STATES:-}
      FADENUM_CHANNEL_TIME_COLUMN: ${FADENUM_CHANNEL_TIME_COLUMN:-}
      FADENUM_CHANNEL_TIME_UNIT: ${FADENUM_CHANNEL_TIME_UNIT:-}
      FADENUM_CHANNEL_UNIT: ${FADENUM_CHANNEL_UNIT:-}
      FADENUM_CHANNEL_VARIABLE: ${FADENUM_CHANNEL_VARIABLE:-}
      FADENUM_CLOCK: ${FADENUM_CLOCK:-}
      FADENUM_ENGINE: ${FADENUM_ENGINE:-}
      FADENUM_IMPAIRMENT_DELAY_MS: ${FADENUM_IMPAIRMENT_DELAY_MS:-}
      FADENUM_IMPAIRMENT_JITTER_MS: ${FADENUM_IMPAIRMENT_JITTER_MS:-}
      FADENUM_IMPAIRMENT_LOSS: ${FADENUM_IMPAIRMENT_LOSS:-}
      FADENUM_IMPAIRMENT_PAIRS: ${FADENUM_IMPAIRMENT_PAIRS:-}
      FADENUM_IMPAIRMENT_PER_HOP: ${FADENUM_IMPAIRMENT_PER_HOP:-}
      FADENUM_LATENCY: ${FADENUM_LATENCY:-}
      FADENUM_OUTAGE: ${FADENUM_OUTAGE:-}
      FADENUM_PERIODS: ${FADENUM_PERIODS:-}
      FADENUM_PLUGIN: ${FADENUM_PLUGIN:-}
      FADENUM_PROBLEM: ${FADENUM_PROBLEM:-}
      FADENUM_PROBLEM_NAME: ${FADENUM_PROBLEM_NAME:-}
      FADENUM_PROBLEM_OPTIONS: ${FADENUM_PROBLEM_OPTIONS:-}
      FADENUM_RADIO_BANDWIDTH_MHZ: ${FADENUM_RADIO_BANDWIDTH_MHZ:-}
      FADENUM_RADIO_CARRIER_GHZ: ${FADENUM_RADIO_CARRIER_GHZ:-}
      FADENUM_RADIO_NOISE_FIGURE_DB: ${FADENUM_RADIO_NOISE_FIGURE_DB:-}
      FADENUM_RADIO_PATH_LOSS_EXPONENT: ${FADENUM_RADIO_PATH_LOSS_EXPONENT:-}
      FADENUM_RULES: ${FADENUM_RULES:-}
      FADENUM_RUN_CLOCK: ${FADENUM_RUN_CLOCK:-}
      FADENUM_RUN_ENGINE: ${FADENUM_RUN_ENGINE:-}
      FADENUM_RUN_HUNG_AFTER_S: ${FADENUM_RUN_HUNG_AFTER_S:-}
      FADENUM_RUN_JOIN_TIMEOUT_S: ${FADENUM_RUN_JOIN_TIMEOUT_S:-}
      FADENUM_RUN_LOST_AFTER_S: ${FADENUM_RUN_LOST_AFTER_S:-}
      FADENUM_RUN_SEED: ${FADENUM_RUN_SEED:-}
      FADENUM_RUN_SLOTS: ${FADENUM_RUN_SLOTS:-}
      FADENUM_RUN_SLOT_MS: ${FADENUM_RUN_SLOT_MS:-}
      FADENUM_RUN_START: ${FADENUM_RUN_START:-}
      FADENUM_RUN_UPDATE_PERIOD: ${FADENUM_RUN_UPDATE_PERIOD:-}
      FADENUM_RUN_WARMUP: ${FADENUM_RUN_WARMUP:-}
      FADENUM_SECONDS: ${FADENUM_SECONDS:-}
      FADENUM_SEED: ${FADENUM_SEED:-}
      FADENUM_SET: ${FADENUM_SET:-}
      FADENUM_SLOTS: ${FADENUM_SLOTS:-}
      FADENUM_SLOT_MS: ${FADENUM_SLOT_MS:-}
      FADENUM_START: ${FADENUM_START:-}
      FADENUM_STRICT: ${FADENUM_STRICT:-}
      FADENUM_UNCOMPILED: ${FADENUM_UNCOMPILED:-}
      FADENUM_UPDATE_PERIOD: ${FADENUM_UPDATE_PERIOD:-}
      FADENUM_WARMUP: ${FADENUM_WARMUP:-}
    # Last to start, so first to stop: a run that is stopped ends with all of its nodes present.
    depends_on:
      keys: {condition: service_completed_successfully}
      node-1: {condition: service_started}
      node-2: {condition: service_started}
      node-3: {condition: service_started}
      node-4: {condition: service_started}
      node-5: {condition: service_started}
      node-6: {condition: service_started}
    command: ["coordinator", "paper", "--out-under", "results", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-coordinator:/work/keys:ro
      - ./compose.yaml:/work/launch-file:ro,z
      - ./results:/work/results:z

  node-1:
    <<: *node
    command: ["node", "--id", "1", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-1:/work/keys:ro

  node-2:
    <<: *node
    command: ["node", "--id", "2", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-2:/work/keys:ro

  node-3:
    <<: *node
    command: ["node", "--id", "3", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-3:/work/keys:ro

  node-4:
    <<: *node
    command: ["node", "--id", "4", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-4:/work/keys:ro

  node-5:
    <<: *node
    command: ["node", "--id", "5", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-5:/work/keys:ro

  node-6:
    <<: *node
    command: ["node", "--id", "6", "--coordinator", "coordinator:7400", "--listen", "0.0.0.0:7400", "--keys", "keys"]
    volumes:
      - keys-node-6:/work/keys:ro

  # The live page, at http://127.0.0.1:8750/. It runs only if its profile is on, and Compose v2 stops it only
  # then. So put COMPOSE_PROFILES=watch in .env, or give `--profile watch` to both `up` and `down`.
  watch:
    <<: *container
    profiles: [watch]
    command: ["watch", "results", "--in-container", "--port", "8750"]
    environment:
      FADENUM_ALLOW_HOST: ${FADENUM_ALLOW_HOST:-}
      FADENUM_PLUGIN: ${FADENUM_PLUGIN:-}
    networks: [watch]
    ports: ["127.0.0.1:${FADENUM_WATCH_PORT:-8750}:8750"]
    depends_on:
      keys: {condition: service_completed_successfully}
    volumes:
      - ./results:/work/results:ro,z

volumes:
  keys-coordinator: {}
  keys-node-1: {}
  keys-node-2: {}
  keys-node-3: {}
  keys-node-4: {}
  keys-node-5: {}
  keys-node-6: {}

networks:
  default:
    internal: true
  watch: {}
