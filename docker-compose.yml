# Two replicas behind nginx, on a persistent Redis. docs/operations.md has the first steps.
name: quietward

x-common: &common
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-replica: &replica
  <<: *common
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    QUIETWARD_REDIS_URL: "redis://:${REDIS_PASSWORD:?set it in .env, from openssl rand -hex 32}@redis:6379"
    QUIETWARD_CONFIG: /etc/quietward/quietward.toml
    # Only nginx reaches a replica, and it names the client, whose address the rate limits go by.
    FORWARDED_ALLOW_IPS: "*"
  volumes:
    - ./deploy/quietward.toml:/etc/quietward/quietward.toml:ro
  networks: [front, store]
  depends_on:
    redis:
      condition: service_healthy
  init: true
  cap_drop: [ALL]
  stop_grace_period: 45s
  ulimits:
    nofile: 65536

services:
  replica-1: *replica
  replica-2: *replica

  redis:
    <<: *common
    image: redis:7.2-alpine
    command: [redis-server, /etc/redis/redis.conf, --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: "${REDIS_PASSWORD:?set it in .env}"
    volumes:
      - ./deploy/redis.conf:/etc/redis/redis.conf:ro
      - store:/data
    networks: [store]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      start_period: 120s

  proxy:
    <<: *common
    image: nginx:stable-alpine
    ports: ["${HTTPS_PORT:-443}:8443"]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
    secrets: [tls_cert, tls_key]
    networks: [front]
    # nginx looks the replicas up when it starts, so it starts again with them.
    depends_on:
      replica-1: &healthy
        condition: service_healthy
        restart: true
      replica-2: *healthy
    ulimits:
      nofile: 65536
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/healthz"]
      interval: 10s
      timeout: 5s

networks:
  front:
  store:
    internal: true

volumes:
  store:

secrets:
  tls_cert:
    file: "${TLS_CERT:?set it in .env, to the path of a PEM certificate chain}"
  tls_key:
    file: "${TLS_KEY:?set it in .env, to the path of its private key}"
