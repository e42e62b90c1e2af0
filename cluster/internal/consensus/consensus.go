// Package consensus holds the small helpers that every user of hashicorp/raft
// here needs: who votes, what a quorum is, and how to wait for a future.
package consensus

import (
	"context"
	"log/slog"
	"slices"
	"strconv"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Members maps the ids in a Raft configuration to whether they vote.
type Members map[string]bool

// Configured is the part of [raft.Raft] that knows the members.
type Configured interface {
	GetConfiguration() raft.ConfigurationFuture
}

// MembersOf returns r's latest configuration, which may not be committed yet.
// The caller may change the result.
func MembersOf(r Configured) Members {
	members := make(Members)
	for _, s := range r.GetConfiguration().Configuration().Servers {
		members[string(s.ID)] = s.Suffrage == raft.Voter
	}
	return members
}

// Has reports whether id is a member, with or without a vote.
func (m Members) Has(id string) bool {
	_, ok := m[id]
	return ok
}

// Voters lists the members that vote, by id.
func (m Members) Voters() []string {
	var voters []string
	for id, votes := range m {
		if votes {
			voters = append(voters, id)
		}
	}
	slices.Sort(voters)
	return voters
}

// SoleVoter reports whether id votes and no other member does.
func (m Members) SoleVoter(id string) bool { return slices.Equal(m.Voters(), []string{id}) }

// Quorum is the smallest majority of a number of voters.
func Quorum(voters int) int { return voters/2 + 1 }

// AllVoters returns the configuration in which the given nodes all vote. A
// node's Raft address is its id, which the transport looks up when it dials.
func AllVoters(ids []string) raft.Configuration {
	var c raft.Configuration
	for _, id := range ids {
		c.Servers = append(c.Servers, raft.Server{Suffrage: raft.Voter, ID: raft.ServerID(id), Address: raft.ServerAddress(id)})
	}
	return c
}

// LastOf is where r's log ends, even if that is in a snapshot. It reads no file.
func LastOf(r interface{ Stats() map[string]string }) clusterapi.Position {
	stats := r.Stats() // Raft gives the last term in no other way
	position := func(of string) (p clusterapi.Position) {
		p.Term, _ = strconv.ParseUint(stats[of+"_term"], 10, 64)
		p.Index, _ = strconv.ParseUint(stats[of+"_index"], 10, 64)
		return p
	}
	log, snapshot := position("last_log"), position("last_snapshot")
	if snapshot.Index > log.Index {
		return snapshot
	}
	return log
}

// Await waits for f or for the end of ctx, since a Raft future has no deadline
// of its own. Raft never answers a future that is still queued at shutdown
// (hashicorp/raft#498), so the goroutine that waits for such a future stays.
func Await(ctx context.Context, f raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- f.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Logger sends the library's messages to logger at debug level, because they
// repeat for every failed packet. The node itself logs what an operator should know.
func Logger(logger *slog.Logger) hclog.Logger {
	if !logger.Enabled(context.Background(), slog.LevelDebug) {
		return hclog.NewNullLogger()
	}
	out := slog.NewLogLogger(logger.Handler(), slog.LevelDebug).Writer()
	return hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Info, Output: out, DisableTime: true})
}
