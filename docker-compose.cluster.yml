# Two service replicas on a Redis Cluster of three primaries, each with a replica:
#   SKETCHCORE_API_KEY=... docker compose -f docker-compose.cluster.yml up
# Nodes remember each other by address, so theirs are fixed. Set CLUSTER_NET if the range is taken.
x-service: &service
  build: .
  environment:
    # Every node answers to this name, and any one of them tells of the rest.
    SKETCHCORE_REDIS_URL: redis://redis:6379
    SKETCHCORE_WAIT_REPLICAS: ${SKETCHCORE_WAIT_REPLICAS:-1}
    SKETCHCORE_API_KEY: ${SKETCHCORE_API_KEY:?choose a long secret and set it in the environment or in .env}
    SKETCHCORE_READ_ONLY_API_KEY: ${SKETCHCORE_READ_ONLY_API_KEY:-}
  depends_on:
    form-cluster:
      condition: service_completed_successfully
  stop_grace_period: 70s
  restart: unless-stopped

x-node: &node
  image: redis:7.2-alpine
  command: >
    redis-server --cluster-enabled yes --cluster-node-timeout 5000
    --appendonly yes --appendfsync always --save "" --maxmemory-policy noeviction
  healthcheck:
    test: redis-cli ping | grep -q PONG
    interval: 2s
    start_period: 10m
  restart: unless-stopped

services:
  sketchcore-1:
    <<: *service
    ports: ["${SKETCHCORE_BIND:-127.0.0.1}:8000:8000"]
  sketchcore-2:
    <<: *service
    ports: ["${SKETCHCORE_BIND:-127.0.0.1}:8001:8000"]

  form-cluster:
    image: redis:7.2-alpine
    # It does nothing once the slots are assigned.
    command:
      - sh
      - -c
      - >
        redis-cli -h redis-1 cluster info | grep -q cluster_slots_assigned:16384 ||
        redis-cli --cluster create --cluster-replicas 1 --cluster-yes
        $$(for n in 1 2 3 4 5 6; do echo ${CLUSTER_NET:-172.28.77}.20$$n:6379; done)
    depends_on:
      redis-1: {condition: service_healthy}
      redis-2: {condition: service_healthy}
      redis-3: {condition: service_healthy}
      redis-4: {condition: service_healthy}
      redis-5: {condition: service_healthy}
      redis-6: {condition: service_healthy}

  redis-1:
    <<: *node
    volumes: ["redis-1:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.201"}}
  redis-2:
    <<: *node
    volumes: ["redis-2:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.202"}}
  redis-3:
    <<: *node
    volumes: ["redis-3:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.203"}}
  redis-4:
    <<: *node
    volumes: ["redis-4:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.204"}}
  redis-5:
    <<: *node
    volumes: ["redis-5:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.205"}}
  redis-6:
    <<: *node
    volumes: ["redis-6:/data"]
    networks: {default: {aliases: [redis], ipv4_address: "${CLUSTER_NET:-172.28.77}.206"}}

networks:
  default:
    ipam:
      config:
        - subnet: ${CLUSTER_NET:-172.28.77}.0/24

volumes:
  redis-1:
  redis-2:
  redis-3:
  redis-4:
  redis-5:
  redis-6:
