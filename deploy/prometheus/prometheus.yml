# Scrapes the Compose cluster from its host. Elsewhere, change the addresses
# and the secret's path.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # One job for each cluster, its name starting with "dsm": the rules group by it.
  - job_name: dsm
    oauth2:
      client_id: prometheus
      client_secret_file: ../compose/secrets/prometheus
      # Any node issues tokens, even without a quorum. In production, name the
      # load balancer, so that no one node's failure stops the scrapes.
      token_url: http://127.0.0.1:7400/oauth/token
    static_configs:
      - targets: [127.0.0.1:7400, 127.0.0.1:7410, 127.0.0.1:7420]
