# A Dask cluster, and a service that runs a study on it. To run the paper into ./results:
#
#   RSCC_USER="$(id -u):$(id -g)" docker compose run --rm study
#
# docs/clusters.md has the rest.

x-rscc: &rscc
  image: rscc:local
  pull_policy: never
  init: true

services:
  scheduler:
    <<: *rscc
    build:
      context: .
      dockerfile: cluster/Dockerfile
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "scheduler:8787"]
    ports:  # A scheduler runs any code that is sent to it, so only this machine may reach it.
      - "127.0.0.1:8786:8786"
      - "127.0.0.1:8787:8787"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client;
          server = http.client.HTTPConnection('scheduler:8787');
          server.request('GET', '/health');
          raise SystemExit(server.getresponse().status != 200)
      interval: 3s
      timeout: 5s
      retries: 20

  worker:
    <<: *rscc
    command: [dask, worker, --nthreads, "1"]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    deploy:
      replicas: 2
    depends_on:
      scheduler:
        condition: service_healthy

  study:
    <<: *rscc
    profiles: [study]  # `up` starts only the cluster
    command: [rscc, run, paper, --wait, "120"]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    user: "${RSCC_USER:-1000:1000}"
    working_dir: /study
    volumes:
      - "${RSCC_FOLDER:-.}:/study"
    depends_on:
      scheduler:
        condition: service_healthy
      worker:
        condition: service_started
