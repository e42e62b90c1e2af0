package cluster

import (
	"slices"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func TestWhichRetentionIsInForce(t *testing.T) {
	const h, forever = time.Hour, 0
	says := func(d time.Duration) probe {
		return probe{ok: true, Report: peer.Report{Retention: d, HasRetention: true}}
	}
	down, format1 := probe{}, probe{ok: true}
	for name, tc := range map[string]struct {
		lastEntry time.Duration
		voter     []probe // the other voter's reports in this term
		want      time.Duration
	}{
		"it is longer":                    {h, []probe{says(5 * h)}, 5 * h},
		"it is shorter":                   {h, []probe{says(h)}, 2 * h},
		"it is for ever":                  {h, []probe{says(forever)}, forever},
		"all have been shortened":         {forever, []probe{says(h)}, 2 * h},
		"it went down in this term":       {h, []probe{says(5 * h), down}, 5 * h},
		"it was down before this term":    {5 * h, []probe{down}, 5 * h},
		"down, after a pause of purging":  {-h, []probe{down}, forever},
		"format 1, which may be longer":   {5 * h, []probe{format1}, 5 * h},
		"format 1, with the same setting": {2 * h, []probe{format1}, 2 * h},
	} {
		results := map[string]probe{"replica": says(forever)}
		r := &retention{
			self: "self", own: 2 * h, probes: func() map[string]probe { return results },
			members: func() consensus.Members { return consensus.Members{"self": true, "voter": true, "replica": false} },
		}
		m := fsm.New()
		m.Apply(1, fsm.Entry{Stamp: 1, Retention: fsm.DurationOf(tc.lastEntry)})
		r.start(m)
		for _, results["voter"] = range tc.voter {
			r.review()
		}
		if got := r.at(m.Now().Add(purgePause)).Std(); got != tc.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestALeaderWithAShorterRetentionPurgesNothing(t *testing.T) {
	c := startCluster(t, 3, func(cfg *Config) {
		if cfg.Retention = time.Millisecond; cfg.Name == "c" {
			cfg.Retention = time.Hour
		}
		setting := clusterapi.Setting{Hash: cfg.Retention.String()}
		cfg.Settings = func() clusterapi.Settings {
			return clusterapi.NewSettings(map[string]clusterapi.Setting{"cluster.retention": setting})
		}
	})
	a, b, long := c.nodes[0], c.nodes[1], c.nodes[2]
	b.awaitWarning(t, "the config of node c differs from that of node a in cluster.retention")
	b.awaitWarning(t, "records are kept for 1h0m0s")

	// The next leader never hears from the voter with the longer retention.
	for _, n := range []*testNode{long, a, b} {
		n.stop()
	}
	c.start(a)
	c.start(b)
	c.awaitReady(a, b)
	brief := put("s")
	brief.MaxLifetime = 1
	deadline := a.must(t, fsm.Created, brief).Period.Deadline
	eventually(t, "the short retention is over", func() error { return check(a.State().Now() > deadline+500, "not yet") })
	a.wantState(t, "s", fsm.Expired)

	long.cfg.Retention = time.Millisecond
	c.start(long)
	a.awaitState(t, "s", fsm.Unknown)
}

func TestConfigsAreComparedInAMixedCluster(t *testing.T) {
	settings := func(lease, lifetime string) *clusterapi.Settings {
		return new(clusterapi.NewSettings(map[string]clusterapi.Setting{"cluster.lease": {Hash: lease}, "realms.r.max_lifetime": {Hash: lifetime}}))
	}
	var configs configComparison
	var nodes []clusterapi.NodeStatus
	add := func(name, digest string, s *clusterapi.Settings) {
		configs.add(name, s)
		nodes = append(nodes, clusterapi.NodeStatus{ID: name, Name: name, ConfigDigest: digest, Reachable: digest != ""})
	}
	add("old", "same", nil)
	add("down", "", nil)
	add("new", "same", settings("2s", "1d"))
	if got := configs.warnings(nodes); got != nil {
		t.Errorf("equal configs gave %q", got)
	}
	add("x", "other", nil)
	add("y", "other", settings("3s", "2d"))
	if got, want := configs.warnings(nodes), []string{
		"the realm config of node x differs from that of node new in some key under realms; it does not say which",
		"the config of node y differs from that of node new in cluster.lease",
		"the realm config of node y differs from that of node new in realms.r.max_lifetime",
	}; !slices.Equal(got, want) {
		t.Errorf("the warnings are %q", got)
	}
}
