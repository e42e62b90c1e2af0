# Every key of the release, but for those in other-choices.yaml. It is only checked, never run.
node:
  name: a
  region: west
  role: voter
  data_dir: data
  min_free_disk: 1GiB
  listen: 127.0.0.1:7400
  cluster_listen: 127.0.0.1:7401
  cluster_advertise: a.dsm.example:7401
  gossip_listen: 127.0.0.1:7402
  gossip_advertise: a.dsm.example:7402
  tls_cert: cert.pem
  tls_key: key.pem
cluster:
  secret_file: secret.txt
  extra_secrets: [an-earlier-cluster-secret-0123456789]
  extra_secret_files: [secret.txt]
  join: [a.dsm.example:7402, b.dsm.example, c.dsm.example]
  expect: 3
  network: wan
  lease: 3s
  retention: 30d
  max_clock_step: 7d
  snapshot_interval: 10s
  snapshot_entries: 10000
  trailing_entries: 5000
public_url: https://dsm.example
http:
  cors_origins: [https://app.example]
  shared_cache: 5s
  pprof: true
webhooks:
  allow_networks: [10.0.0.0/8, 192.0.2.7]
  ca_file: cert.pem
  timeout: 5s
  max_reply: 16KiB
  max_subscriptions: 20
keys: {auto_rotate: true, rotate_every: 14d, publish_ahead: 2h}
tokens: {hash: sha512-256, api_ttl: 30m}
log: {level: debug, format: json}
realms:
  default:
    clients:
      - id: app
        secret: a-client-secret-0123456789
        scopes: [session/read, session/update, session/create, session/invalidate, session/list,
          session/subscribe, session/audit, session/ticket, ssf.read, ssf.manage]
        policies: [web, default, rolling, oauth]
        audiences: [shop]
      - {id: admin, secret_file: secret.txt, scopes: [dsm/admin, dsm/monitor]}
      - id: gateway
        secret_sha256: 5d41402abc4b2a76b9719d911017c5925d41402abc4b2a76b9719d911017c592
        scopes: [session/read]
    issuers:
      - issuer: https://login.example
        audience: dsm
        jwks_url: https://login.example/keys
        ca_file: cert.pem
        logout_audience: dsm-logout
        scopes: [session/read, session/create]
        service_subjects: [billing]
        scope_claim: permissions
        scope_prefix: "dsm:"
        policies: [web]
        audiences: [shop]
        introspection:
          url: https://login.example/introspect
          client_id: dsm
          client_secret: an-introspection-secret
          token_prefix: opaque_
          cache: 10s
      - issuer: https://staff.example
        audience: dsm
        introspection: {client_id: dsm, client_secret_file: secret.txt}
    policies:
      web:
        max_lifetime: 30d
        inactivity_window: 7d
        token_ttl: 1d
        refresh_window: 12h
        access_ttl: 10m
        access_audience: https://api.example
        access_alg: RS256
        rotate: true
        reuse_grace: 30s
        replay_in_grace: true
        preauth_scopes: [cart]
        max_sessions: 5
        on_limit: deny
        bind_device: both
        require_reason: true
    logout: {issuer: https://logout.example, key_file: key.pem, key_id: logout-1}
