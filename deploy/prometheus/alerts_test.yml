# Run with: promtool test rules alerts_test.yml
# Each alert must stay quiet through what is normal, then fire.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="dsm",instance="a"}', values: '1x20'}
      - {series: 'dsm_lease_remaining_seconds{job="dsm",instance="a"}', values: '2x9 0x10'}
      - {series: 'dsm_lease_remaining_seconds{job="dsm",instance="b"}', values: '0x20'}
    alert_rule_test:
      - {alertname: DSMNoQuorum, eval_time: 9m}
      - alertname: DSMNoQuorum
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: dsm, severity: critical}
            exp_annotations:
              summary: No node of dsm is known to serve.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnoquorum

  - interval: 1m
    input_series:
      - {series: 'dsm_raft_voters{job="dsm",instance="a"}', values: '3x25'}
      - {series: 'dsm_raft_is_voter{job="dsm",instance="a"}', values: '1x25'}
      - {series: 'dsm_raft_is_voter{job="dsm",instance="b"}', values: '1x25'}
      - {series: 'dsm_raft_is_voter{job="dsm",instance="c"}', values: '1x10 stale'}
      - {series: 'dsm_raft_is_voter{job="dsm",instance="replica"}', values: '0x25'}
    alert_rule_test:
      - {alertname: DSMNoSpareVoter, eval_time: 15m}
      - alertname: DSMNoSpareVoter
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: dsm, severity: critical}
            exp_annotations:
              summary: dsm loses its quorum if one more voter fails.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnosparevoter

  - interval: 1m
    input_series:
      - {series: 'up{job="dsm",instance="a"}', values: '1x5 0x10'}
      - {series: 'up{job="other",instance="z"}', values: '0x15'}
    alert_rule_test:
      - {alertname: DSMNodeDown, eval_time: 7m}
      - alertname: DSMNodeDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: a cannot be scraped.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnodedown

  - interval: 1m
    input_series:
      - {series: 'dsm_lease_remaining_seconds{job="dsm",instance="a"}', values: '0x20'}
      - {series: 'dsm_lease_remaining_seconds{job="dsm",instance="b"}', values: '0x9 2x10'}
    alert_rule_test:
      - {alertname: DSMNodeWithoutLease, eval_time: 9m}
      - alertname: DSMNodeWithoutLease
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: a is up but cannot answer checks.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmnodewithoutlease

  - interval: 1m
    input_series:
      - {series: 'dsm_raft_leader_changes_total{job="dsm",instance="a"}', values: '1x15 2 3 4 4x15 5+1x10'}
    alert_rule_test:
      - {alertname: DSMLeaderFlapping, eval_time: 20m}
      - alertname: DSMLeaderFlapping
        eval_time: 44m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: dsm keeps changing its leader.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmleaderflapping

  - interval: 1m
    input_series:
      - {series: 'dsm_raft_follower_lag_entries{job="dsm",instance="a",member="c"}', values: '20x9 9000x10'}
    alert_rule_test:
      - {alertname: DSMFollowerBehind, eval_time: 12m}
      - alertname: DSMFollowerBehind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: dsm, member: c, severity: warning}
            exp_annotations:
              summary: Member c is far behind the leader.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmfollowerbehind

  - interval: 1m
    input_series:
      - {series: 'dsm_fence_wait_outs_total{job="dsm",instance="a"}', values: '0x4 3x14 4+2x20'}
    alert_rule_test:
      - {alertname: DSMFencesWaiting, eval_time: 17m}
      - alertname: DSMFencesWaiting
        eval_time: 33m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: Revocations in dsm keep waiting for a silent node.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmfenceswaiting

  - interval: 1m
    input_series:
      - {series: 'dsm_clock_skew_seconds{job="dsm",instance="a"}', values: '0.1x9 -30x10'}
    alert_rule_test:
      - {alertname: DSMClockSkew, eval_time: 9m}
      - alertname: DSMClockSkew
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: The clock of a is over 2 s from the cluster's.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmclockskew

  - interval: 1m
    input_series:
      - {series: 'dsm_journal_revocations{job="dsm",instance="a"}', values: '0x4 2x5'}
    alert_rule_test:
      - {alertname: DSMRevocationsUncommitted, eval_time: 4m}
      - alertname: DSMRevocationsUncommitted
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: critical}
            exp_annotations:
              summary: a holds revocations that the cluster has not committed.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmrevocationsuncommitted

  - interval: 1m
    input_series:
      - {series: 'dsm_disk_free_bytes{job="dsm",instance="a"}', values: '20000x60 20000-100x100'}
    alert_rule_test:
      - {alertname: DSMDiskFilling, eval_time: 60m}
      - alertname: DSMDiskFilling
        eval_time: 150m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: The disk of a will be full within four hours.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmdiskfilling

  - interval: 1m
    input_series:
      - {series: 'dsm_disk_below_floor{job="dsm",instance="a"}', values: '0x4 1x5'}
    alert_rule_test:
      - {alertname: DSMDiskBelowFloor, eval_time: 4m}
      - alertname: DSMDiskBelowFloor
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: critical}
            exp_annotations:
              summary: a refuses new sessions for lack of disk.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmdiskbelowfloor

  - interval: 1m
    input_series:
      - {series: 'dsm_memory_records_bytes{job="dsm",instance="a"}', values: '70x4 90x4 100x4'}
      - {series: 'dsm_memory_records_limit_bytes{job="dsm",instance="a"}', values: '100x14'}
      - {series: 'dsm_memory_full{job="dsm",instance="a"}', values: '0x9 1x4'}
    alert_rule_test:
      - {alertname: DSMMemoryFilling, eval_time: 4m}
      - alertname: DSMMemoryFilling
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: Records fill most of the memory that dsm has for them.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmmemoryfilling
      - {alertname: DSMMemoryFull, eval_time: 8m}
      - alertname: DSMMemoryFull
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: dsm, severity: critical}
            exp_annotations:
              summary: dsm refuses new sessions for lack of memory.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmmemoryfull

  - interval: 1m
    input_series:
      - {series: 'dsm_realm_records{job="dsm",instance="a",realm="many"}', values: '70x4 90x4'}
      - {series: 'dsm_realm_quota_records{job="dsm",instance="a",realm="many"}', values: '100x9'}
      - {series: 'dsm_realm_bytes{job="dsm",instance="a",realm="large"}', values: '70x4 90x4'}
      - {series: 'dsm_realm_quota_bytes{job="dsm",instance="a",realm="large"}', values: '100x9'}
      - {series: 'dsm_realm_records{job="dsm",instance="a",realm="free"}', values: '900x9'}
    alert_rule_test:
      - {alertname: DSMRealmNearQuota, eval_time: 4m}
      - alertname: DSMRealmNearQuota
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: dsm, realm: many, severity: warning}
            exp_annotations:
              summary: Realm many has used most of its quota.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmrealmnearquota
          - exp_labels: {job: dsm, realm: large, severity: warning}
            exp_annotations:
              summary: Realm large has used most of its quota.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmrealmnearquota

  - interval: 1m
    input_series:
      - {series: 'dsm_node_info{job="dsm",instance="a",config_digest="x"}', values: '1x40'}
      - {series: 'dsm_node_info{job="dsm",instance="b",config_digest="x"}', values: '1x20 stale'}
      - {series: 'dsm_node_info{job="dsm",instance="b",config_digest="y"}', values: '_x21 1x19'}
    alert_rule_test:
      - {alertname: DSMConfigDiffers, eval_time: 20m}
      - alertname: DSMConfigDiffers
        eval_time: 38m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: The nodes of dsm differ in clients, issuers or policies.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmconfigdiffers

  - interval: 1m
    input_series:
      - {series: 'dsm_http_requests_total{job="dsm",instance="a",kind="check",code="200"}', values: '0+1000x30'}
      - {series: 'dsm_http_requests_total{job="dsm",instance="a",kind="check",code="410"}', values: '0+500x30'}
      - {series: 'dsm_http_requests_total{job="dsm",instance="a",kind="other",code="503"}', values: '0+500x30'}
      - {series: 'dsm_http_requests_total{job="dsm",instance="a",kind="write",code="503"}', values: '0x15 100+100x14'}
    alert_rule_test:
      - {alertname: DSMHighErrorRate, eval_time: 15m}
      - alertname: DSMHighErrorRate
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: dsm, severity: critical}
            exp_annotations:
              summary: Over 1% of the checks and writes in dsm fail.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmhigherrorrate

  - interval: 1m
    input_series:
      - {series: 'dsm_http_request_duration_seconds_bucket{job="dsm",instance="a",kind="check",le="0.25"}', values: '0+100x15 1550+50x20'}
      - {series: 'dsm_http_request_duration_seconds_bucket{job="dsm",instance="a",kind="check",le="1"}', values: '0+100x36'}
      - {series: 'dsm_http_request_duration_seconds_bucket{job="dsm",instance="a",kind="check",le="+Inf"}', values: '0+100x36'}
    alert_rule_test:
      - {alertname: DSMSlowChecks, eval_time: 15m}
      - alertname: DSMSlowChecks
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: Checks on a take over 250 ms at the 99th percentile.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmslowchecks

  - interval: 1m
    input_series:
      - {series: 'dsm_shed_total{job="dsm",instance="a"}', values: '0x4 9x9 20+20x10'}
    alert_rule_test:
      - {alertname: DSMSheddingLoad, eval_time: 12m}
      - alertname: DSMSheddingLoad
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: a is refusing requests.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsheddingload

  - interval: 1m
    input_series:
      - {series: 'dsm_subscription_lag_seconds{job="dsm",instance="a",realm="default",client="shop",subscription="logouts"}', values: '0x9 90+60x10'}
      - {series: 'dsm_subscription_lag_seconds{job="dsm",instance="b",realm="default",client="shop",subscription="logouts"}', values: '90+60x20'}
    alert_rule_test:
      - {alertname: DSMSubscriberBehind, eval_time: 9m}
      - alertname: DSMSubscriberBehind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: dsm, realm: default, client: shop, subscription: logouts, severity: warning}
            exp_annotations:
              summary: Subscription logouts of shop is over a minute behind.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriberbehind

  - interval: 1m
    input_series:
      - {series: 'dsm_subscription_failing{job="dsm",instance="a",realm="default",client="shop",subscription="logouts"}', values: '0x4 1x10'}
    alert_rule_test:
      - {alertname: DSMSubscriberFailing, eval_time: 7m}
      - alertname: DSMSubscriberFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: dsm, realm: default, client: shop, subscription: logouts, severity: warning}
            exp_annotations:
              summary: Subscription logouts of shop refuses its deliveries.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriberfailing

  - interval: 1m
    input_series:
      - {series: 'dsm_subscriptions_lost{job="dsm",instance="a"}', values: '0x4 1x4 0x4'}
      - {series: 'dsm_subscriptions_lost{job="dsm",instance="b"}', values: '0x14'}
    alert_rule_test:
      - {alertname: DSMSubscriptionLost, eval_time: 4m}
      - alertname: DSMSubscriptionLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: A subscription in dsm has lapsed, or its receiver answered 410.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmsubscriptionlost
      - {alertname: DSMSubscriptionLost, eval_time: 12m}

  - interval: 1m
    input_series:
      - {series: 'dsm_connections_cut_total{job="dsm",instance="a"}', values: '0x4 100+100x20'}
      - {series: 'dsm_connections_cut_total{job="dsm",instance="b"}', values: '0x4 500x20'}
    alert_rule_test:
      - {alertname: DSMCuttingConnections, eval_time: 12m}
      - alertname: DSMCuttingConnections
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: a is closing connections to make room.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcuttingconnections

  - interval: 1m
    input_series:
      - {series: 'dsm_token_reuses_total{job="dsm",instance="a"}', values: '0x15 1x4 10+10x5'}
    alert_rule_test:
      - {alertname: DSMTokenReuse, eval_time: 20m}
      - alertname: DSMTokenReuse
        eval_time: 24m
        exp_alerts:
          - exp_labels: {job: dsm, severity: warning}
            exp_annotations:
              summary: Many replaced tokens are being used again in dsm.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmtokenreuse

  - interval: 1m
    input_series:
      - {series: 'dsm_logouts_refused_total{job="dsm",instance="a",cause="audience"}', values: '0x10 1x30'}
      - {series: 'dsm_logouts_refused_total{job="dsm",instance="a",cause="malformed"}', values: '0+5x40'}
    alert_rule_test:
      - {alertname: DSMLogoutRefused, eval_time: 9m}
      - alertname: DSMLogoutRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: dsm, cause: audience, severity: warning}
            exp_annotations:
              summary: A provider's logout was refused in dsm, with the cause audience.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmlogoutrefused
      - {alertname: DSMLogoutRefused, eval_time: 30m}

  - interval: 1m
    input_series:
      - {series: 'dsm_tls_certificate_expiry_timestamp_seconds{job="dsm",instance="a"}', values: '1815000x30'}
      - {series: 'dsm_tls_certificate_expiry_timestamp_seconds{job="dsm",instance="b"}', values: '240x30'}
      - {series: 'dsm_tls_certificate_expiry_timestamp_seconds{job="dsm",instance="plain"}', values: 'Inf Inf Inf Inf Inf'}
    alert_rule_test:
      - {alertname: DSMCertificateExpiring, eval_time: 15m}
      - alertname: DSMCertificateExpiring
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: The certificate of a expires within 21 days.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcertificateexpiring
      - {alertname: DSMCertificateExpired, eval_time: 3m}
      - alertname: DSMCertificateExpired
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: dsm, instance: b, severity: critical}
            exp_annotations:
              summary: The certificate of b has expired.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmcertificateexpired

  - interval: 1m
    input_series:
      - {series: 'dsm_config_reload_failed{job="dsm",instance="a"}', values: '0x4 1x10'}
      - {series: 'dsm_tls_certificate_reload_failed{job="dsm",instance="a"}', values: '0x15'}
      - {series: 'dsm_config_reload_failed{job="dsm",instance="b"}', values: '0x15'}
      - {series: 'dsm_tls_certificate_reload_failed{job="dsm",instance="b"}', values: '0 1 0 0 0 1x10'}
    alert_rule_test:
      - {alertname: DSMReloadFailed, eval_time: 8m}
      - alertname: DSMReloadFailed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: dsm, instance: a, severity: warning}
            exp_annotations:
              summary: a runs on an old config or certificate, and would not start again.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmreloadfailed
          - exp_labels: {job: dsm, instance: b, severity: warning}
            exp_annotations:
              summary: b runs on an old config or certificate, and would not start again.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmreloadfailed

  - interval: 1m
    input_series:
      - {series: 'dsm_store_links_hidden{job="dsm",instance="a",realm="r",client="shop",guarded="false"}', values: '0x4 1x10 0x5'}
      - {series: 'dsm_store_links_hidden{job="dsm",instance="b",realm="r",client="shop",guarded="false"}', values: '0x20'}
      - {series: 'dsm_store_links_hidden{job="dsm",instance="a",realm="r",client="wiki",guarded="true"}', values: '1x20'}
    alert_rule_test:
      - {alertname: DSMLinksHidden, eval_time: 8m}
      - alertname: DSMLinksHidden
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: dsm, realm: r, client: shop, severity: critical}
            exp_annotations:
              summary: A revocation may not log out the users of client shop in realm r.
              runbook_url: https://github.com/dsm-cluster/dsm/blob/main/docs/monitoring.md#dsmlinkshidden
      - {alertname: DSMLinksHidden, eval_time: 18m}
