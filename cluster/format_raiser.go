package cluster

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// foundersPatience is how long a new cluster waits for a silent founder before it
// begins to serve in the format that it has.
const foundersPatience = 5 * time.Second

// formatRaiser raises the cluster's format once every member agrees to a higher
// one, for one term of this node as leader.
type formatRaiser struct {
	ctx       context.Context // ends with the term
	maxFormat int             // this node's
	machine   *fsm.Machine
	appender  *appender
	probes    *probes
	members   func() consensus.Members
	// changing keeps the members as they are, so that no older node is admitted
	// between their answers and the entry.
	changing sync.Locker
	log      *slog.Logger
}

// agreedFormat returns the highest format that every member agrees to, or zero if
// one of them has not answered.
func agreedFormat(members consensus.Members, answers map[string]probe) int {
	agreed := fsm.FormatVersion
	for id := range members {
		if !answers[id].ok {
			return 0
		}
		agreed = min(agreed, maxFormatOf(answers[id].Report))
	}
	return agreed
}

// ask is agreedFormat of answers given after this call. An earlier answer does not
// count, because its node may have been put back on an older release since.
func (r *formatRaiser) ask() int {
	answers := r.probes.fresh(r.ctx, nil)
	return agreedFormat(r.members(), answers)
}

// start gives a cluster that has never served its format, before any node can get a
// read lease. The term is not open yet, so the caller has the appender's lock and
// the members cannot change.
func (r *formatRaiser) start() {
	if len(r.machine.Senders()) > 0 || r.machine.Format() >= r.maxFormat {
		return
	}
	agreed := r.ask()
	for began := time.Now(); agreed == 0 && time.Since(began) < foundersPatience && wait.Sleep(r.ctx, refusedPause); {
		agreed = r.ask()
	}
	r.raise(agreed)
}

// run lasts until the term ends, or the format is the highest that this node agrees to.
func (r *formatRaiser) run() {
	for r.machine.Format() < r.maxFormat && wait.Sleep(r.ctx, probeInterval) {
		if agreedFormat(r.members(), r.probes.snapshot()) > r.machine.Format() {
			r.askAndRaise()
		}
	}
}

// askAndRaise asks under the appender's lock, so that nothing can delay the entry
// once the answers are in. Writes wait for those two round trips, once.
func (r *formatRaiser) askAndRaise() {
	r.changing.Lock()
	defer r.changing.Unlock()
	if r.appender.lock(r.ctx) {
		defer r.appender.unlock()
		r.raise(r.ask())
	}
}

// raise does nothing unless format is higher. The caller has the appender's lock.
func (r *formatRaiser) raise(format int) {
	if format <= r.machine.Format() || r.appender.refusal != "" {
		return
	}
	if r.appender.raiseFormat(format) == nil && r.machine.Format() == format {
		r.log.Info("raised the cluster's format; a release that does not read it can no longer run here", "format", format)
	}
}
