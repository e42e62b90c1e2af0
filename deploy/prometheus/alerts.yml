# Each cluster is one scrape job whose name starts with "dsm".
groups:
  - name: dsm
    rules:
      - alert: DSMNoQuorum
        expr: |
          max by (job) (up{job=~"dsm.*"})
          unless
          max by (job) (dsm_lease_remaining_seconds) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No node of {{ $labels.job }} is known to serve."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnoquorum

      - alert: DSMNoSpareVoter
        expr: |
          sum by (job) (dsm_raft_is_voter)
          ==
          floor(max by (job) (dsm_raft_voters > 2) / 2) + 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} loses its quorum if one more voter fails."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnosparevoter

      - alert: DSMNodeDown
        expr: up{job=~"dsm.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnodedown

      - alert: DSMNodeWithoutLease
        expr: |
          dsm_lease_remaining_seconds == 0
          and on (job)
          max by (job) (dsm_lease_remaining_seconds) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is up but cannot answer checks."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnodewithoutlease

      - alert: DSMLeaderFlapping
        expr: max by (job) (increase(dsm_raft_leader_changes_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} keeps changing its leader."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmleaderflapping

      - alert: DSMFollowerBehind
        expr: max by (job, member) (dsm_raft_follower_lag_entries) > 5000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Member {{ $labels.member }} is far behind the leader."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmfollowerbehind

      - alert: DSMFencesWaiting
        expr: sum by (job) (rate(dsm_fence_wait_outs_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Revocations in {{ $labels.job }} keep waiting for a silent node."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmfenceswaiting

      - alert: DSMClockSkew
        expr: abs(dsm_clock_skew_seconds) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} is over 2 s from the cluster's."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmclockskew

      - alert: DSMRevocationsUncommitted
        expr: dsm_journal_revocations > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} holds revocations that the cluster has not committed."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmrevocationsuncommitted

      - alert: DSMDiskFilling
        expr: predict_linear(dsm_disk_free_bytes[1h], 4 * 3600) < 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} will be full within four hours."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmdiskfilling

      - alert: DSMDiskBelowFloor
        expr: dsm_disk_below_floor == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses new sessions for lack of disk."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmdiskbelowfloor

      - alert: DSMMemoryFilling
        expr: max by (job) (dsm_memory_records_bytes / dsm_memory_records_limit_bytes) > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Records fill most of the memory that {{ $labels.job }} has for them."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmmemoryfilling

      - alert: DSMMemoryFull
        expr: max by (job) (dsm_memory_full) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} refuses new sessions for lack of memory."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmmemoryfull

      - alert: DSMRealmNearQuota
        expr: >-
          max by (job, realm) (dsm_realm_records / dsm_realm_quota_records) > 0.8
          or max by (job, realm) (dsm_realm_bytes / dsm_realm_quota_bytes) > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Realm {{ $labels.realm }} has used most of its quota."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmrealmnearquota

      - alert: DSMConfigDiffers
        expr: count by (job) (count by (job, config_digest) (dsm_node_info)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.job }} differ in clients, issuers or policies."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmconfigdiffers

      - alert: DSMHighErrorRate
        expr: |
          sum by (job) (rate(dsm_http_requests_total{kind!="other", code=~"5.."}[5m]))
          /
          sum by (job) (rate(dsm_http_requests_total{kind!="other"}[5m]))
          > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of the checks and writes in {{ $labels.job }} fail."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmhigherrorrate

      - alert: DSMSlowChecks
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(dsm_http_request_duration_seconds_bucket{kind="check"}[5m]))
          ) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Checks on {{ $labels.instance }} take over 250 ms at the 99th percentile."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmslowchecks

      - alert: DSMSheddingLoad
        expr: rate(dsm_shed_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is refusing requests."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsheddingload

      - alert: DSMSubscriberBehind
        expr: min by (job, realm, client, subscription) (dsm_subscription_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Subscription {{ $labels.subscription }} of {{ $labels.client }} is over a minute behind."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriberbehind

      - alert: DSMSubscriberFailing
        expr: max by (job, realm, client, subscription) (dsm_subscription_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Subscription {{ $labels.subscription }} of {{ $labels.client }} refuses its deliveries."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriberfailing

      - alert: DSMSubscriptionLost
        expr: max by (job) (dsm_subscriptions_lost) > 0
        labels: {severity: warning}
        annotations:
          summary: "A subscription in {{ $labels.job }} has lapsed, or its receiver answered 410."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriptionlost

      - alert: DSMCuttingConnections
        expr: rate(dsm_connections_cut_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is closing connections to make room."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcuttingconnections

      - alert: DSMLinksHidden
        expr: max by (job, realm, client) (dsm_store_links_hidden{guarded="false"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A revocation may not log out the users of client {{ $labels.client }} in realm {{ $labels.realm }}."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmlinkshidden

      - alert: DSMTokenReuse
        expr: sum by (job) (increase(dsm_token_reuses_total[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "Many replaced tokens are being used again in {{ $labels.job }}."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmtokenreuse

      - alert: DSMLogoutRefused
        expr: sum by (job, cause) (increase(dsm_logouts_refused_total{cause!="malformed"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A provider's logout was refused in {{ $labels.job }}, with the cause {{ $labels.cause }}."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmlogoutrefused

      - alert: DSMCertificateExpiring
        expr: 0 < dsm_tls_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 21 days."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcertificateexpiring

      - alert: DSMCertificateExpired
        expr: dsm_tls_certificate_expiry_timestamp_seconds <= time()
        labels: {severity: critical}
        annotations:
          summary: "The certificate of {{ $labels.instance }} has expired."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcertificateexpired

      - alert: DSMReloadFailed
        expr: dsm_config_reload_failed == 1 or dsm_tls_certificate_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs on an old config or certificate, and would not start again."
          runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmreloadfailed
