# Untried: no container engine has run this file or built the Dockerfile.
#
# Set POSTGRES_PASSWORD, REDIS_PASSWORD and NEO4J_PASSWORD. They become parts of URLs, so use
# letters and digits only, at least 8, such as the output of `openssl rand -hex 16`. Then:
#
#   docker compose up --detach --wait
#   docker compose exec conductor graph-conductor agent add my-agent --role editor
#
# The second command prints a bearer token for http://127.0.0.1:8765/mcp.
name: graph-conductor

x-patient: &patient
  interval: 5s
  timeout: 20s
  retries: 12
  start_period: 60s

services:
  conductor:
    build: .
    command: [serve, --http, "0.0.0.0:8765"]
    restart: unless-stopped
    environment:
      GRAPH_CONDUCTOR_POSTGRES: postgres://conductor:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres:5432/conductor?sslmode=disable
      GRAPH_CONDUCTOR_REDIS: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379/0
      GRAPH_CONDUCTOR_NEO4J: bolt://neo4j:${NEO4J_PASSWORD:?set NEO4J_PASSWORD}@neo4j:7687
    ports: ["127.0.0.1:8765:8765"]
    volumes: ["conductor:/data"]
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}
      neo4j: {condition: service_healthy}
    healthcheck:
      <<: *patient
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8765/healthz"]

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: conductor
      POSTGRES_DB: conductor
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *patient
      # Over TCP, because the image's first-run server answers on the Unix socket before set-up is done.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, conductor]

  # Redis keeps nothing on disk: the conductor rebuilds its contents from PostgreSQL.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    healthcheck:
      <<: *patient
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  neo4j:
    image: neo4j:5
    restart: unless-stopped
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?set NEO4J_PASSWORD}
      NEO4J_dbms_usage__report_enabled: "false"
    ports: ["127.0.0.1:7474:7474", "127.0.0.1:7687:7687"] # Neo4j Browser and Bolt
    volumes: ["neo4j:/data"]
    healthcheck:
      <<: *patient
      test: [CMD-SHELL, 'cypher-shell -u neo4j -p "$${NEO4J_AUTH#neo4j/}" "RETURN 1"']
      interval: 15s # each check starts a JVM

volumes:
  conductor:
  postgres:
  neo4j:
