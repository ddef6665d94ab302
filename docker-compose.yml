# Set FLEXRECON_TOKEN and POSTGRES_PASSWORD, then: docker compose up --build -d --scale worker=4
# docs/deployment.md has the rest.

x-flexrecon: &flexrecon
  build: .
  user: flexrecon
  init: true
  restart: unless-stopped

x-dask: &dask
  # How soon a host that is cut off, or frozen, counts as lost.
  DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP: 15s
  DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 120s
  DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES: "1"
  # Solves hold their vectors outside Dask's store: there is nothing to spill, and a paused worker would stall its team.
  DASK_DISTRIBUTED__WORKER__MEMORY__TARGET: "False"
  DASK_DISTRIBUTED__WORKER__MEMORY__SPILL: "False"
  DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
  # Each worker would keep an hour of samples.
  DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
  DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED: "False"

x-checks: &checks
  interval: 10s
  timeout: 8s
  retries: 5
  start_period: 60s

services:
  service:
    <<: *flexrecon
    command: [flexrecon, serve]
    environment:
      <<: *dask
      FLEXRECON_TOKEN: ${FLEXRECON_TOKEN:?Set FLEXRECON_TOKEN to a long random text}
      FLEXRECON_HOST: 0.0.0.0
      FLEXRECON_STORE: /store
      FLEXRECON_DATABASE: postgresql://flexrecon@database/flexrecon
      FLEXRECON_SCHEDULER: tcp://scheduler:8786
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a long random text}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["store:/store"]
    stop_grace_period: 30s
    depends_on:
      database: { condition: service_healthy }
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/v1/ready')"]

  scheduler:
    <<: *flexrecon
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    environment: *dask
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *flexrecon
    command:
      - dask
      - worker
      - --nthreads=${WORKER_THREADS:-2}
      - --memory-limit=${WORKER_MEMORY:-4GB}
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8788
      - --death-timeout=60
    environment:
      <<: *dask
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    volumes: ["store:/store"]
    depends_on:
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]

  database:
    image: postgres:17
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: flexrecon
      POSTGRES_DB: flexrecon
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a long random text}
    volumes: ["catalogue:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, flexrecon]

volumes:
  store:
  catalogue:
