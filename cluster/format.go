package cluster

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// The cluster has one format, which the state machine records (see fsm.Machine.Format)
// and the leader raises (see format_raiser.go). No node stores or sends anything of
// a later format, so until it is raised a node can be put back on its former release.

// blockersLife is how long one explanation of a refusal serves, so that refused
// requests do not each cause a call to every member.
const blockersLife = time.Second

// formats keeps this node within the cluster's format.
type formats struct {
	dir       *store.Dir
	members   func() consensus.Members
	askReport func(ctx context.Context, id string) (peer.Report, error)
	nameOf    func(id string) string

	mu       sync.Mutex // guards the fields below, and is locked while the members are asked
	blockers string
	askedAt  mono.Time
}

// Format returns the cluster's format as far as this node knows. It is read from the
// data directory, so it is right after a restart, before any log entry is replayed.
// It never falls, and the node can submit any command of that format.
func (n *Node) Format() int { return n.dir.Format() }

// maxFormatOf returns the highest format that a node agrees to. A release from
// before cluster.max_format agrees to all that it reads.
func maxFormatOf(r peer.Report) int { return cmp.Or(r.MaxFormat, r.Format) }

// checkMaxFormat refuses to start a node under a limit that its cluster has passed,
// since its operator would believe that the way back is still open.
func checkMaxFormat(limit int, dir *store.Dir) error {
	if dir.Format() <= limit {
		return nil
	}
	return clusterapi.Permanent(fmt.Errorf("cluster.max_format is %d, but this node's cluster is in format %d already, and a format is never lowered; raise or remove the key",
		limit, dir.Format()))
}

// require fails, and names the nodes to upgrade, unless the cluster has reached format.
func (f *formats) require(ctx context.Context, format int) error {
	current := f.dir.Format()
	if format <= current {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.blockers == "" || mono.Since(f.askedAt) > blockersLife {
		f.blockers, f.askedAt = f.findBlockers(context.WithoutCancel(ctx), current+1), mono.Now()
	}
	return fmt.Errorf("%w: this request needs format %d, and the cluster is in format %d: %s", clusterapi.ErrUnavailable, format, current, f.blockers)
}

// findBlockers says what each member that keeps the cluster below format needs.
func (f *formats) findBlockers(ctx context.Context, format int) string {
	var mu sync.Mutex
	var all sync.WaitGroup
	var needs []string
	for id := range f.members() {
		all.Go(func() {
			var need string
			switch report, err := f.askReport(ctx, id); {
			case err != nil:
				need = "start or remove node %s, which does not answer"
			case report.Format < format:
				need = "upgrade node %s"
			case maxFormatOf(report) < format:
				need = "raise or remove cluster.max_format on node %s"
			default:
				return
			}
			mu.Lock()
			defer mu.Unlock()
			needs = append(needs, fmt.Sprintf(need, f.nameOf(id)))
		})
	}
	all.Wait()
	slices.Sort(needs)
	return cmp.Or(strings.Join(needs, "; "), "its leader is about to raise it, so try again")
}

// tooOldWarnings names the nodes in sight that ask to join a cluster whose format
// they do not agree to.
func tooOldWarnings(inSight []gossip.Peer, members consensus.Members, cluster string, format int) (warnings []string) {
	for _, p := range inSight {
		if limit := max(p.MaxFormat, 1); p.Cluster == cluster && !members.Has(p.ID) && limit < format {
			warnings = append(warnings, fmt.Sprintf(
				"node %s is not admitted: it agrees to format %d at most, and the cluster is in format %d; upgrade it, or remove its cluster.max_format",
				p.Name, limit, format))
		}
	}
	return warnings
}
