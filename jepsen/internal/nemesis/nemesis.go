//go:build linux

// Package nemesis injects faults into a test bed, one after another, and keeps
// the evidence that each was felt.
package nemesis

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// A Fault is one way to hurt a cluster.
type Fault struct {
	Name  string
	Needs testbed.Ability // if any
	Rare  bool            // a long run has it in every third round only
	// FromRelease marks a fault that needs a cluster of the released binary. It
	// comes once, before any other.
	FromRelease bool
	// KeepsLeases marks a fault that gives no node a reason to lose its read lease.
	KeepsLeases bool
	// inject does the harm, calls the scene's endure, and undoes the harm.
	inject func(*scene) error
}

// Faults returns every fault.
func Faults() []Fault {
	const net = testbed.Namespaces
	return []Fault{
		{Name: "kill-leader", inject: killLeader},
		{Name: "kill-follower", inject: killFollower},
		{Name: "kill-majority", inject: killMajority},
		// This outlasts the requests that the leader has taken and cannot commit.
		{Name: "kill-followers", inject: lasting(6*time.Second, killFollowers)},
		{Name: "kill-all", inject: killAll},
		{Name: "lone-restart", inject: loneRestart},
		{Name: "crash-loop", inject: crashLoop},
		{Name: "kill-at-vote", Needs: net, inject: killAtVote},
		{Name: "kill-at-log", inject: killAtLog},
		{Name: "kill-at-snapshot", inject: killAtSnapshot},
		{Name: "kill-at-journal", Needs: net, inject: killAtJournal},
		{Name: "kill-at-identity", inject: killAtIdentity},
		{Name: "restart-leader", inject: restartLeader},
		{Name: "pause-leader", inject: pauseLeader},
		{Name: "pause-follower", inject: pauseFollower},
		{Name: "stutter", inject: stutter},
		{Name: "isolate-leader", Needs: net, inject: isolateLeader},
		{Name: "isolate-follower", Needs: net, inject: isolateFollower},
		{Name: "split", Needs: net, inject: split},
		{Name: "shatter", Needs: net, inject: shatter},
		{Name: "bridge", Needs: net, inject: bridge},
		{Name: "one-way", Needs: net, inject: oneWay},
		{Name: "one-way-calls", Needs: net, inject: oneWayCalls},
		{Name: "undialable-leader", Needs: net, inject: undialableLeader},
		{Name: "narrow-links", Needs: testbed.RateLimits, inject: narrowLinks},
		// This outlasts every back-off, and gossip's memory of the node.
		{Name: "long-partition", Needs: net, Rare: true, inject: lasting(65*time.Second, isolateAnyone)},
		{Name: "loss", Needs: net, inject: loss},
		{Name: "delay", Needs: testbed.TapDevices, inject: delay},
		{Name: "mute-leader-dies", Needs: net, inject: muteLeaderDies},
		{Name: "flap", Needs: net, inject: flap},
		{Name: "leader-clock-ahead", KeepsLeases: true, inject: clockJump((*scene).leader, +1)},
		{Name: "leader-clock-behind", KeepsLeases: true, inject: clockJump((*scene).leader, -1)},
		{Name: "follower-clock-ahead", KeepsLeases: true, inject: clockJump((*scene).follower, +1)},
		{Name: "follower-clock-behind", KeepsLeases: true, inject: clockJump((*scene).follower, -1)},
		{Name: "majority-clock-ahead", KeepsLeases: true, inject: majorityClocks(+10 * day)},
		{Name: "majority-clock-behind", KeepsLeases: true, inject: majorityClocks(-10 * day)},
		{Name: "lone-clock-ahead", inject: loneClockAhead},
		{Name: "low-disk", Needs: testbed.LoopDevices, inject: lowDisk},
		{Name: "full-disk", Needs: testbed.LoopDevices, inject: fullDisk},
		{Name: "disk-fail", inject: breakDisk(testbed.DiskFails)},
		{Name: "disk-hang", inject: breakDisk(testbed.DiskHangs)},
		{Name: "long-disk-hang", Rare: true, inject: lasting(12*time.Second, breakDisk(testbed.DiskHangs))},
		{Name: "power-loss", Needs: testbed.LoopDevices, inject: powerLoss},
		{Name: "journal-power-loss", Needs: testbed.LoopDevices, inject: within(shatter, powerLoss)},
		{Name: "snapshot-install", inject: snapshotInstall},
		{Name: "wipe", inject: wipe},
		{Name: "swap-addresses", inject: swapAddresses},
		{Name: "add-remove-voter", inject: addAndRemoveVoter},
		{Name: "swap-roles", inject: swapRoles},
		{Name: "transfer-lead", inject: transferLead},
		{Name: "copied-directory", inject: copiedDirectory},
		{Name: "remove-journal-holder", Needs: net, inject: removeJournalHolder},
		{Name: "upgrade", FromRelease: true, inject: upgrade},
		{Name: "rotate-secret", inject: rotateSecret},
		{Name: "backup-restore", inject: backUpAndRestore},
		{Name: "recover", inject: recoverQuorum},
		{Name: "subscriber-outage", KeepsLeases: true, inject: subscriberOutage},
		{Name: "mixed", Needs: testbed.TapDevices, inject: mixed},
	}
}

// Named returns the faults with these names, in that order.
func Named(names []string) ([]Fault, error) {
	var chosen []Fault
	for _, name := range names {
		i := slices.IndexFunc(Faults(), func(f Fault) bool { return f.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("no fault is named %q: choose from %q", name, Names())
		}
		chosen = append(chosen, Faults()[i])
	}
	return chosen, nil
}

// Names lists every fault.
func Names() []string {
	var names []string
	for _, f := range Faults() {
		names = append(names, f.Name)
	}
	return names
}

// Clients are the workload, as far as faults and operators affect it.
type Clients interface {
	// CutOffAudience keeps subscribers and caches from the cluster.
	CutOffAudience()
	ReconnectAudience() (refused int)
	// Pause waits for the requests under way, and lets none begin until Resume.
	Pause()
	Resume()
	// SetPatient says whether reads wait for as long as a node may take.
	SetPatient(bool)
	// Drained fails while requests to the node of this name are under way.
	Drained(node string) error
	RenewToken(context.Context) error
	// UseNewestFormat begins the requests that the release's format has no room for.
	UseNewestFormat(context.Context) error
}

// A Nemesis has one cluster to hurt.
type Nemesis struct {
	Bed       *testbed.Bed
	Clients   Clients
	Random    *rand.Rand
	Began     time.Time
	MinLength time.Duration // of a fault: more than a read lease. It may last half as long again.
	Patience  time.Duration // the longest wait for a fault's effect, or for recovery
}

// Inject applies a fault, heals it, and waits until every member serves again.
func (n *Nemesis) Inject(ctx context.Context, f Fault) history.Fault {
	record := history.Fault{Name: f.Name, KeepsLeases: f.KeepsLeases}
	s := &scene{Nemesis: n, ctx: ctx, record: &record}
	s.endure = s.watchMajority
	err := s.await(s.findLeader)
	record.Start = time.Since(n.Began)
	if err == nil {
		err = f.inject(s)
	}
	record.Healed = time.Since(n.Began)
	n.Clients.SetPatient(false)
	if err != nil {
		record.Error = err.Error()
	}
	if err := s.await(func() error { return n.Bed.Serving(ctx) }); err != nil {
		s.note("no service %v", err)
	} else {
		record.Recovered = time.Since(n.Began)
	}
	return record
}
