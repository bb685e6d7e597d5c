# PostgreSQL, the Prefect and MLflow servers, and a worker. See docs/security.md.
name: lagwise

x-lagwise: &lagwise
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Both drivers read PGPASSWORD, so no URL holds the password and any character may be in it.
x-environment: &environment
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  DO_NOT_TRACK: "true"
  MLFLOW_DISABLE_TELEMETRY: "true"
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"

# Whichever server starts first makes the password, in the volume `secrets`.
x-with-password: &with-password [python, -m, lagwise.servers.passwords]

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 180s

services:
  postgres:
    image: postgres:15
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: lagwise
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    configs:
      - source: databases
        target: /docker-entrypoint-initdb.d/databases.sql
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *health
      # Over TCP, because the server that sets up the databases listens on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, lagwise]

  prefect:
    <<: *lagwise
    entrypoint: *with-password
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: *environment
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://lagwise@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_PASSWORD:+admin:${PREFECT_PASSWORD}}
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:${PREFECT_PORT:-4200}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/lagwise/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    ports:
      - 127.0.0.1:${PREFECT_PORT:-4200}:4200
    volumes:
      - secrets:/workspace/secrets
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:4200/api/ready')"]

  mlflow:
    <<: *lagwise
    entrypoint: *with-password
    command: [mlflow, server, --app-name, lagwise, --host, 0.0.0.0, --port, "5000", --workers, "1"]
    environment:
      <<: *environment
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://lagwise@postgres:5432/mlflow
      MLFLOW_ARTIFACTS_DESTINATION: /artifacts
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:*,127.0.0.1:*
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      MLFLOW_ENABLE_AI_GATEWAY: "false"
    ports:
      - 127.0.0.1:${MLFLOW_PORT:-5000}:5000
    volumes:
      - artifacts:/artifacts
      - secrets:/workspace/secrets
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:5000/health')"]

  worker:
    <<: *lagwise
    command: [lagwise, worker]
    stop_grace_period: 30s
    environment:
      <<: *environment
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_PASSWORD:+admin:${PREFECT_PASSWORD}}
      PREFECT_UI_URL: http://127.0.0.1:${PREFECT_PORT:-4200}
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
      MLFLOW_TRACKING_URI: http://mlflow:5000
      LAGWISE_MLFLOW_UI_URL: http://127.0.0.1:${MLFLOW_PORT:-5000}
      LAGWISE_PASSWORD_FILE: /workspace/secrets/password
      LAGWISE_OPTUNA_STORAGE: postgresql+psycopg2://lagwise@postgres:5432/optuna
    volumes:
      - workspace:/workspace
      - secrets:/workspace/secrets:ro
      - output:/output
      - type: bind
        source: ${LAGWISE_PROJECT_DIR:?set LAGWISE_PROJECT_DIR in .env}
        target: /project
        read_only: true
    depends_on:
      prefect: {condition: service_healthy}
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/health')"]

configs:
  databases:
    content: |
      CREATE DATABASE prefect;
      CREATE DATABASE mlflow;
      CREATE DATABASE optuna;

volumes:
  postgres:
  artifacts:
  secrets:
  workspace:
  output:
