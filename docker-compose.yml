# Needs three secrets, in the environment or in a .env that only you can read.
# The passwords go into URLs: use `openssl rand -hex 24`.

x-autofocus: &autofocus
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-store: &store
  AUTOFOCUS_DATABASE_URL: "postgresql://autofocus:${POSTGRES_PASSWORD:?choose a password}@postgres:5432/autofocus"
  AUTOFOCUS_REDIS_URL: "redis://:${REDIS_PASSWORD:?choose a password}@redis:6379/0"
  AUTOFOCUS_STORAGE_URL: file:///data/arrays

services:
  api:
    <<: *autofocus
    command: [autofocus, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *store
      AUTOFOCUS_API_KEYS: "${AUTOFOCUS_API_KEYS:?choose one or more keys, separated by commas}"
    ports: ["${AUTOFOCUS_PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["data:/data"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://localhost:8000/healthz', timeout=5)"]
      interval: 10s
      timeout: 10s

  worker:
    <<: *autofocus
    command: [autofocus, worker]
    environment: *store
    volumes: ["data:/data", "compiled:/cache"]
    stop_grace_period: 40s  # longer than AUTOFOCUS_DRAIN_S
    healthcheck:
      test: [CMD, autofocus, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 5m  # the first start compiles the solver

  # It holds nothing that is not also in PostgreSQL, so it keeps nothing on disk.
  redis:
    image: redis:7-alpine
    user: redis
    restart: unless-stopped
    command: [sh, -c, 'exec redis-server --bind 0.0.0.0 --port 6379 --save "" --requirepass "$$REDISCLI_AUTH"']
    environment:
      REDISCLI_AUTH: "${REDIS_PASSWORD:?choose a password}"
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s

  postgres:
    image: postgres:15
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: autofocus
      POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:?choose a password}"
    volumes: ["records:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, localhost, -p, "5432", -U, autofocus]
      interval: 5s

volumes:
  data:
  compiled:
  records:
