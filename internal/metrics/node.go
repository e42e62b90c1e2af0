package metrics

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// scrape receives the samples of one collection. Labels are given as
// alternating names and values.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(name, help string, value float64, labels ...string) {
	s.send(prometheus.GaugeValue, name, help, value, labels)
}

func (s scrape) counter(name, help string, value float64, labels ...string) {
	s.send(prometheus.CounterValue, name, help, value, labels)
}

func (s scrape) flag(name, help string, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func (s scrape) send(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		names = append(names, labels[i])
		// The library panics on a value that is not UTF-8.
		values = append(values, strings.ToValidUTF8(labels[i+1], "\uFFFD"))
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, names, nil), kind, value, values...)
}

func (src Sources) collect(samples chan<- prometheus.Metric) {
	s := scrape(samples)
	s.gauge("dsm_node_info", "The node's name and version, and a digest of its realms' configuration.", 1,
		"node", src.Node, "version", src.Version, "config_digest", src.ConfigDigest())

	counts := src.Counts()
	const sessionsHelp = "Sessions in memory, ended ones included until they are purged."
	s.gauge("dsm_sessions", sessionsHelp, float64(counts.Active), "state", "active")
	s.gauge("dsm_sessions", sessionsHelp, float64(counts.Revoked), "state", "revoked")
	s.gauge("dsm_sessions", sessionsHelp, float64(counts.Expired), "state", "expired")

	s.store(counts, src.Store())

	tokens := src.Tokens()
	s.counter("dsm_token_reuses_total", "Sessions revoked because a replaced token was used again.", float64(tokens.Reuses))
	s.counter("dsm_token_device_mismatches_total", "Tokens refused because they came from another device.", float64(tokens.DeviceMismatches))
	for fault, count := range src.RefusedLogouts() {
		s.counter("dsm_logouts_refused_total", "Providers' logouts that were answered with an error.", float64(count), "cause", string(fault))
	}

	stats := src.Stats()
	s.raft(&stats)
	s.consistency(&stats)
	s.load(&stats)
	s.memory(&stats)
	s.realms(src.Realms())
	s.subscriptions(src.Subscriptions())
	s.losses(src.Losses())
	s.deliveries(src.Deliveries())
	s.connections(src.Connections())
	s.upkeep(src.Upkeep())
}

func (s scrape) raft(st *clusterapi.Stats) {
	s.flag("dsm_raft_is_leader", "1 if this node leads.", st.Leader)
	s.flag("dsm_raft_is_voter", "1 if this node votes.", st.Voter)
	s.flag("dsm_raft_has_leader", "1 if this node knows a leader.", st.HasLeader)
	s.gauge("dsm_raft_voters", "Voters in the cluster, up or not.", float64(st.Voters))
	s.gauge("dsm_raft_term", "The present term.", float64(st.Term))
	s.gauge("dsm_raft_last_index", "The last entry in this node's log.", float64(st.LastIndex))
	s.gauge("dsm_raft_commit_index", "The last entry known to be committed.", float64(st.CommitIndex))
	s.gauge("dsm_raft_applied_index", "The last entry applied.", float64(st.AppliedIndex))
	s.counter("dsm_raft_leader_changes_total", "Changes of leader seen.", float64(st.LeaderChanges))
	s.counter("dsm_raft_snapshots_total", "Snapshots taken.", float64(st.Snapshots))
	s.counter("dsm_raft_snapshot_installs_total", "Snapshots received or loaded.", float64(st.SnapshotInstalls))
	for member, lag := range st.FollowerLag {
		s.gauge("dsm_raft_follower_lag_entries", "Entries that a member has yet to apply. Only the leader reports it.",
			float64(lag), "member", member)
	}
}

func (s scrape) consistency(st *clusterapi.Stats) {
	s.gauge("dsm_lease_remaining_seconds", "How much longer this node may answer from memory.", st.Lease.Seconds())
	s.gauge("dsm_doubts", "Sessions and selectors that this node will not call valid until it has caught up.", float64(st.Doubts))
	s.counter("dsm_barriers_total", "Reads that waited for a round trip to the leader.", float64(st.Barriers))
	s.counter("dsm_fences_total", "Fences that this node raised.", float64(st.Fences))
	s.counter("dsm_fence_wait_outs_total", "Fences that waited out a silent node's read lease.", float64(st.FenceWaitOuts))
	s.counter("dsm_fence_seconds_total", "Time spent in fences.", st.FenceTime.Seconds())
	s.gauge("dsm_clock_skew_seconds", "This node's wall clock minus consensus time.", st.ClockSkew.Seconds())
	s.gauge("dsm_clock_gap_seconds", "How far the voters' clocks have jumped ahead of consensus time, while the leader waits before a step.", st.ClockGap.Seconds())
	s.counter("dsm_clock_steps_total", "Forward steps of consensus time.", float64(st.ClockSteps))
	s.gauge("dsm_journal_revocations", "Revocations held here that the cluster has not committed.", float64(st.Journalled))
}

func (s scrape) load(st *clusterapi.Stats) {
	s.counter("dsm_batches_total", "Batches sent to the leader.", float64(st.Batches))
	s.counter("dsm_commands_total", "Commands in those batches.", float64(st.Commands))
	s.gauge("dsm_queued_commands", "Commands waiting for a batch.", float64(st.Queued))
	s.counter("dsm_shed_total", "Requests refused for a full queue or lack of disk or memory.", float64(st.Shed))
	s.gauge("dsm_disk_free_bytes", "Free space for the data directory.", float64(st.DiskFree))
	s.flag("dsm_disk_below_floor", "1 while creates and growing writes are refused for lack of disk.", st.DiskBelowFloor)
}

func (s scrape) subscriptions(all []subscription.Status) {
	s.gauge("dsm_subscriptions", "Subscriptions in all realms.", float64(len(all)))
	for i := range all {
		sub := &all[i]
		labels := []string{"realm", sub.Realm, "client", sub.Owner, "subscription", sub.Name}
		s.gauge("dsm_subscription_lag_events", "Events that a subscriber has not acknowledged.", float64(sub.Lag), labels...)
		s.gauge("dsm_subscription_lag_seconds", "Age of the oldest event that a subscriber has not acknowledged.",
			sub.LagTime.Std().Seconds(), labels...)
		s.flag("dsm_subscription_failing", "1 while a subscriber refuses its deliveries.", sub.State == subscription.Failing, labels...)
	}
}

func (s scrape) losses(report subscription.LossReport) {
	const name, help = "dsm_subscription_losses_total", "Subscriptions that ended without their owners asking."
	s.counter(name, help, float64(report.Lapsed), "cause", "lapsed")
	s.counter(name, help, float64(report.Gone), "cause", "gone")
	s.gauge("dsm_subscriptions_lost", "Such subscriptions that status warns of.", float64(report.Standing))
}

func (s scrape) connections(stats fair.ConnStats) {
	s.gauge("dsm_connections", "Open connections from clients.", float64(stats.Open))
	s.gauge("dsm_connections_limit", "The most that this node keeps open.", float64(stats.Limits.Conns))
	s.gauge("dsm_request_memory_bytes", "Memory of the requests and answers under way.", float64(stats.Bytes))
	s.counter("dsm_connections_cut_total", "Connections and requests that were ended to make room.", float64(stats.Cuts))
}

func (s scrape) deliveries(counts DeliveryCounts) {
	const name, help = "dsm_webhook_messages_total", "Messages pushed to subscribers while this node led."
	s.counter(name, help, float64(counts.Delivered), "result", "delivered")
	s.counter(name, help, float64(counts.Failed), "result", "failed")
	s.counter(name, help, float64(counts.Refused), "result", "refused")
}
