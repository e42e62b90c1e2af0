# The keys that exclude one in every-key.yaml, and other forms of its values.
node: {name: d, role: replica, listen: "0.0.0.0:7400", insecure_http: true, min_free_disk: 1000000}
cluster:
  secret: a-cluster-secret-in-the-file-0123456789
  join: a.dsm.example, b.dsm.example
  network: lan
  lease: 2
  retention: forever
http: {cors_origins: ["*"]}
keys: {auto_rotate: false}
tokens: {hash: sha3-256}
log: {level: warn, format: text}
realms:
  shop:
    policies:
      agent: {bind_device: user_agent, access_alg: ES256, on_limit: evict_oldest, rotate: false}
      address: {bind_device: [ip_address]}
      neither: {bind_device: none}
