# Three nodes on one host. up.sh builds the image, makes the secrets and starts them.
x-node: &node
  image: ${DSM_IMAGE:-dsm:local}
  restart: unless-stopped
  stop_grace_period: 30s
  mem_limit: ${DSM_MEMORY:-0} # 0 is none. A node finds its limit, and stays below it.
  memswap_limit: ${DSM_MEMORY:-0}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [cluster, admin, prometheus]

x-environment: &environment
  DSM_PUBLIC_URL: http://127.0.0.1:${DSM_PORT_A:-7400}

services:
  a:
    <<: *node
    environment:
      <<: *environment
      DSM_NODE_NAME: a
      DSM_NODE_CLUSTER_ADVERTISE: a:7401
      DSM_NODE_GOSSIP_ADVERTISE: a:7402
    ports: ["127.0.0.1:${DSM_PORT_A:-7400}:7400", "127.0.0.1:${DSM_REDIS_PORT_A:-7403}:7403"]
    volumes: ["a:/var/lib/dsm", "./dsm.yaml:/etc/dsm/dsm.yaml:ro"]
  b:
    <<: *node
    environment:
      <<: *environment
      DSM_NODE_NAME: b
      DSM_NODE_CLUSTER_ADVERTISE: b:7401
      DSM_NODE_GOSSIP_ADVERTISE: b:7402
    ports: ["127.0.0.1:${DSM_PORT_B:-7410}:7400", "127.0.0.1:${DSM_REDIS_PORT_B:-7413}:7403"]
    volumes: ["b:/var/lib/dsm", "./dsm.yaml:/etc/dsm/dsm.yaml:ro"]
  c:
    <<: *node
    environment:
      <<: *environment
      DSM_NODE_NAME: c
      DSM_NODE_CLUSTER_ADVERTISE: c:7401
      DSM_NODE_GOSSIP_ADVERTISE: c:7402
    ports: ["127.0.0.1:${DSM_PORT_C:-7420}:7400", "127.0.0.1:${DSM_REDIS_PORT_C:-7423}:7403"]
    volumes: ["c:/var/lib/dsm", "./dsm.yaml:/etc/dsm/dsm.yaml:ro"]

volumes:
  a:
  b:
  c:

secrets:
  cluster:
    file: ${DSM_SECRETS:-./secrets}/cluster
  admin:
    file: ${DSM_SECRETS:-./secrets}/admin
  prometheus:
    file: ${DSM_SECRETS:-./secrets}/prometheus
