package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/cluster/internal/transport"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// departure sees a node out once it has stopped serving for a fault other than its
// disk's. It is the one place that advises emptying a data directory, and does so
// only once the journal is empty and can take nothing more.
type departure struct {
	serving  context.Context // its cause is the fault
	dataDir  string
	withdraw func(*store.Withdrawal) // cuts the node off from its cluster
	handOver *handOver
	exit     func(error)
	log      *slog.Logger

	journalGone atomic.Bool
}

// fault returns nil unless the node has stopped serving for one.
func (d *departure) fault() error {
	if err := context.Cause(d.serving); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// withdrawalFor sorts a fault. If it is final, the node can come back only as a new one.
func withdrawalFor(fault error) (w *store.Withdrawal, final bool) {
	if w, ok := errors.AsType[*store.Withdrawal](fault); ok {
		return w, true
	}
	final = errors.Is(fault, discovery.ErrRemoved) || errors.Is(fault, transport.ErrRestoreCutShort)
	return &store.Withdrawal{State: gossip.Leaving, Reason: fault.Error()}, final
}

// run lasts until the node has been seen out, or ctx ends.
func (d *departure) run(ctx context.Context) {
	<-d.serving.Done()
	fault := d.fault()
	if fault == nil {
		return
	}
	w, final := withdrawalFor(fault)
	d.handOver.journal.entries.Seal()
	d.withdraw(w)
	if !final {
		d.handOver.offer(ctx)
		d.exit(fmt.Errorf("%w%s", fault, d.journalNote()))
		return
	}
	if d.handOver.journal.len() > 0 {
		d.log.Warn("this node is not serving", "reason", d.explain())
	}
	if !d.handOver.complete(ctx, w.To) {
		return
	}
	d.journalGone.Store(true)
	if w.State == gossip.Copy || w.State == gossip.Yielded {
		// It stays up, so that every node's status warns until an operator has seen to it.
		d.log.Warn("this node is not serving", "reason", d.explain())
		return
	}
	d.exit(clusterapi.Permanent(fmt.Errorf("%w; to join as a new node, empty data directory %s", fault, d.dataDir)))
}

// explain gives the fault and what to do, in words fit for an API caller.
func (d *departure) explain() string {
	if d.journalGone.Load() {
		return d.fault().Error() + "; to join as a new node, stop it and empty its data directory"
	}
	return d.fault().Error() + d.journalNote()
}

func (d *departure) journalNote() string {
	if count := d.handOver.journal.len(); count > 0 {
		return fmt.Sprintf("; keep its data directory, whose journal has revocations (%d) that a serving member must take first", count)
	}
	return ""
}
