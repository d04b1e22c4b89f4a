# A replica and its backup behind HAProxy, on a persistent Redis. docs/operator/operations.md has the first steps.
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
    # The proxy ends TLS, so a replica's certificate is for MLLP alone.
    QUIETWARD_HTTPS: "false"
    # The proxy alone is believed when it names a client, whose address mllp_allow and the rate limits go by.
    FORWARDED_ALLOW_IPS: &proxy "${FRONT_NETWORK:-172.29.213}.2"
    QUIETWARD_MLLP_PROXIES: *proxy
  volumes:
    - ./deploy/quietward.toml:/etc/quietward/quietward.toml:ro
  networks: [front, store]
  depends_on:
    redis:
      condition: service_healthy
  # A replica that freezes is killed by its watchdog and so restarted. As process 1, it could not be killed.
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
    image: haproxy:2.6-alpine
    # To read the key. HAProxy then gives up root itself.
    user: root
    ports: ["${HTTPS_PORT:-443}:8443", "${MLLP_PORT:-127.0.0.1:2575}:2575"]
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    secrets:
      - {source: tls_cert, target: tls.pem}
      - {source: tls_key, target: tls.pem.key}
    networks:
      front:
        ipv4_address: *proxy
    # Streams never end by themselves, so the image's gentler signal would only wait.
    stop_signal: SIGTERM
    ulimits:
      nofile: 65536
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:8080/healthz"]
      interval: 10s
      timeout: 5s

  # Optional: pushes to locked phones. docs/operator/push.md says how to turn it on.
  ntfy:
    <<: *common
    profiles: [ntfy]
    image: binwiederhier/ntfy:v2.21.0
    command: [serve]
    environment:
      NTFY_LISTEN_HTTP: ":80"
      NTFY_LISTEN_HTTPS: ":443"
      NTFY_CERT_FILE: /run/secrets/tls_cert
      NTFY_KEY_FILE: /run/secrets/tls_key
      NTFY_CACHE_DURATION: 1h
      # The replicas, which would otherwise be refused when many beds alarm together.
      NTFY_VISITOR_REQUEST_LIMIT_EXEMPT_HOSTS: "${FRONT_NETWORK:-172.29.213}.128/25"
      # A ward's phones may all seem to have one address.
      NTFY_VISITOR_SUBSCRIPTION_LIMIT: "1000"
    ports: ["${NTFY_PORT:-8444}:443"]
    secrets: [tls_cert, tls_key]
    networks: [front]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1/v1/health"]
      interval: 10s
      timeout: 5s

networks:
  front:
    ipam:
      config:
        - subnet: "${FRONT_NETWORK:-172.29.213}.0/24"
          ip_range: "${FRONT_NETWORK:-172.29.213}.128/25"
          gateway: "${FRONT_NETWORK:-172.29.213}.1"
  store:
    internal: true

volumes:
  store:

secrets:
  tls_cert:
    file: "${TLS_CERT:?set it in .env, to the path of a PEM certificate chain}"
  tls_key:
    file: "${TLS_KEY:?set it in .env, to the path of its private key}"
