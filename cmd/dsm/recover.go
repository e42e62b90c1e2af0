package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func recoverCommand() *cobra.Command {
	var yes bool
	var options clusterapi.RecoverOptions
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Turn a stopped survivor into a new cluster, after the quorum is lost for good",
		Long: `Turn a stopped survivor into the only voter of a new cluster.

Use it only when a majority of voters will never come back. Writes that had not
reached this node are lost, revocations among them. So leave the other survivors
running: it copies their journals, and refuses if one has more. It keeps a copy
of the data directory inside that directory.

Other nodes can join the new cluster with new data directories, into which you
copy only their journal.db.

` + resetClockHelp,
		Example: "  dsm recover --config /etc/dsm/dsm.yaml",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return recoverNode(cmd, options, yes) },
	}
	addConfigFlags(cmd)
	addYesFlag(cmd, &yes)
	cmd.Flags().BoolVar(&options.ResetClock, "reset-clock", false, "set the cluster's time back to this machine's clock, if it is ahead")
	cmd.Flags().BoolVar(&options.Force, "force", false, "go on although another survivor has more, or may have")
	return cmd
}

func recoverNode(cmd *cobra.Command, options clusterapi.RecoverOptions, yes bool) error {
	node, cfg, err := stoppedNode(cmd)
	if err != nil {
		return err
	}
	out, name := newOutput(cmd), cfg.Node.Name
	stopProgress := func() {}
	options.Confirm = func(plan clusterapi.RecoveryPlan) error {
		out.notePlan(name, plan, options.ResetClock)
		if err := out.confirm(cmd.Context(), yes, "Make %s a new cluster of one?", cfg.Node.DataDir); err != nil {
			return err
		}
		stopProgress = out.startProgress(func(int64) string { return "Recovering" }).stop
		return context.Cause(cmd.Context())
	}
	done, err := node.Recover(cmd.Context(), options)
	if stopProgress(); done.Copy != "" {
		out.note("The files as they were are in %s. Delete that once the cluster is well.", done.Copy)
	}
	if err != nil {
		return err
	}
	if options.ResetClock {
		out.noteClockReset(done.Clock.SetBack, done.Clock.Revoked)
	}
	result := struct {
		Recovered           string  `json:"recovered"`
		LastTerm            uint64  `json:"last_term"`
		LastIndex           uint64  `json:"last_index"`
		Copy                string  `json:"copy"`
		ClockSetBack        float64 `json:"clock_set_back,omitzero"`
		RevokedByClockReset int     `json:"revoked_by_clock_reset,omitzero"`
	}{name, done.Last.Term, done.Last.Index, done.Copy, done.Clock.SetBack.Seconds(), done.Clock.Revoked}
	return out.result(result, "Node %s is now the only voter of a new cluster, from %s. Start it, then start the others with new data directories; "+
		"copy into each only the journal.db of its old one, if any.", name, done.Last)
}

func (o output) notePlan(name string, plan clusterapi.RecoveryPlan, resetClock bool) {
	o.note("Node %s has %s, and %s in its journal.", name, plan.Last, plural(plan.Journalled, "revocation"))
	for _, other := range plan.Others {
		switch {
		case other.Objection != "":
			o.note("Warning: --force overrides that %s.", other.Objection)
		case other.Reachable:
			o.note("Node %s has %s, and %s in its journal, which is copied.", other.Name, other.Last, plural(other.Journalled, "revocation"))
		default:
			o.note("Node %s does not answer. If its disk survives, compare it first with `dsm inspect`.", other.Name)
		}
	}
	o.note("Warning: revocations that had not reached node %s are lost, and those sessions become valid again.", name)
	if resetClock {
		o.note("Warning: this machine's clock says %s. Sessions created after that are revoked.", timeText(time.Now()))
	}
}
