package cluster

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// handOver gives the journal of a node that is going to one that stays. Unlike
// the spreader's gossip, it is answered: only a member's word that the entries are
// on its disk counts. A release that cannot give that word gets them by gossip.
type handOver struct {
	journal    *journal
	table      *gossip.Table
	network    *peer.Network
	offerLimit time.Duration
	log        *slog.Logger
}

// take journals the entries that another node hands over. Only a node with a read
// lease does, since it is a member and is about to commit them.
func (h *handOver) take(entries []byte) error {
	if !h.journal.replica.hasLease() {
		return errors.New("it is not serving")
	}
	return h.journal.receive(entries)
}

// copy is for a survivor that is being recovered, and so hears no gossip.
func (h *handOver) copy() peer.JournalCopy {
	c := peer.JournalCopy{Count: h.journal.len()}
	for msg := range h.journal.messagesAfter(0) {
		c.Messages = append(c.Messages, msg)
	}
	return c
}

// offer tries briefly to pass the journal on, and keeps it. It is for a node that may start again.
func (h *handOver) offer(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, h.offerLimit)
	defer cancel()
	if h.journal.len() > 0 && !h.toAnyMember(ctx, "") {
		h.log.Warn("the journal has revocations that no serving member has taken; keep this node's data directory, and start it again",
			"count", h.journal.len())
	}
}

// complete passes on a sealed journal, however long that takes, and then empties
// it. The entries go to the given cluster or, if that is empty, to this node's.
// It reports false if ctx ends first or the disk fails.
func (h *handOver) complete(ctx context.Context, cluster string) bool {
	if h.journal.len() == 0 {
		return true
	}
	for !h.toAnyMember(ctx, cluster) {
		if !wait.Sleep(ctx, probeInterval) {
			return false
		}
	}
	return h.journal.entries.Remove(h.journal.entries.After(0)) == nil
}

// toAnyMember reports whether some member has taken every entry.
func (h *handOver) toAnyMember(ctx context.Context, cluster string) bool {
	cluster = cmp.Or(cluster, h.journal.clusterID())
	for _, p := range h.table.Processes() {
		if p.HasData() && p.Cluster == cluster && h.to(ctx, p) == nil {
			h.log.Info("handed the journal over", "member", p.Name, "count", h.journal.len())
			return true
		}
	}
	return false
}

func (h *handOver) to(ctx context.Context, p gossip.Peer) error {
	addressed := &journal{entries: h.journal.entries, clusterID: func() string { return p.Cluster }}
	for msg := range addressed.messagesAfter(0) {
		if err := h.network.HandOver(ctx, p.Addr, p.ID, msg); err != nil {
			return err
		}
	}
	return nil
}
