package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/wait"
)

func (c *connection) status(ctx context.Context) (s httpapi.ClusterStatus, err error) {
	err = c.call(ctx, http.MethodGet, "/cluster", nil, &s)
	return s, err
}

func statusCommand() *cobra.Command {
	var limit time.Duration
	var tolerance uint
	var cmd *cobra.Command
	cmd = remote(&cobra.Command{
		Use:   "status",
		Short: "Show each node's health, and how many failures the cluster can take",
		Long: `Show each node's health, and how many failures the cluster can take.

The exit code is 3 if there is no quorum. With --wait it is also 3 if, when the
time is up, some member is unhealthy, or a node is joining, awaits its vote, is
leaving or is stopping.

--tolerance N asks that N more voters may fail, in place of every member being
healthy. Use it in scripts: without it, a node that never started is not missed.`,
		Example: "  dsm status --wait 10m --tolerance 1",
	}, func(ctx context.Context, c *connection, _ []string) error {
		want := gate{settled: limit > 0, everyMember: limit > 0}
		if cmd.Flags().Changed("tolerance") {
			want = gate{settled: true, tolerance: int(min(tolerance, math.MaxInt32))}
		}
		var s httpapi.ClusterStatus
		var err, unmet error // what the last try found
		_ = wait.Until(ctx, limit, 250*time.Millisecond, func() error {
			if s, err = c.status(ctx); errors.Is(err, client.ErrUnavailable) && !c.allMisaddressed(ctx) {
				return err
			} else if err != nil {
				return nil // waiting will not help
			}
			unmet = want.check(s)
			return unmet
		})
		if err != nil {
			return err
		}
		return errors.Join(c.printStatus(s), unmet)
	})
	cmd.Flags().Var(durationFlag{&limit}, "wait", "wait up to this long for every member to be healthy and have its role")
	cmd.Flags().UintVar(&tolerance, "tolerance", 0, "succeed only if the cluster can take this many failures")
	return cmd
}

// A gate is what a script asks of a cluster before it goes on. The zero gate asks for a quorum.
type gate struct {
	tolerance   int
	everyMember bool // is healthy
	settled     bool // nothing is about to change the tolerance
}

// unmetGate is a cluster's own word that it is not well enough.
type unmetGate string

func (u unmetGate) Error() string { return "unavailable: " + string(u) }
func (unmetGate) Unwrap() error   { return client.ErrUnavailable }

func (g gate) check(s httpapi.ClusterStatus) error {
	if s.Leader == "" || s.FailureTolerance < 0 {
		return unmetGate("the cluster has no quorum")
	}
	for _, n := range s.Nodes {
		if g.everyMember && !n.Healthy {
			return unmetGate(fmt.Sprintf("node %s is %s", n.Name, healthText(n)))
		}
	}
	if s.FailureTolerance < g.tolerance {
		return unmetGate(fmt.Sprintf("the cluster can take %s, not %d", plural(s.FailureTolerance, "more failure"), g.tolerance))
	}
	if g.settled && len(s.Unsettled) > 0 {
		return unmetGate(strings.Join(s.Unsettled, "; "))
	}
	return nil
}

func healthText(n httpapi.NodeStatus) string {
	switch {
	case n.Healthy:
		return "healthy"
	case n.Reachable:
		return "not ready"
	default:
		return "unreachable"
	}
}

func roleText(n httpapi.NodeStatus) string {
	if n.Leader {
		return "leader"
	}
	return n.Role
}

// positionText does not show a zero for a node whose release does not say where its log ends.
func positionText(n httpapi.NodeStatus, number uint64) string {
	if number == 0 && n.Format < 2 {
		return "unknown"
	}
	return strconv.FormatUint(number, 10)
}

func (c *connection) printStatus(s httpapi.ClusterStatus) error {
	rows := [][]string{{"NAME", "ROLE", "REGION", "HEALTH", "VERSION", "APPLIED", "LAG", "LEASE", "CLOCK SKEW", "LAST TERM", "LAST INDEX", "JOURNAL"}}
	journalled := 0
	for _, n := range s.Nodes {
		row := make([]string, len(rows[0]))
		copy(row, []string{n.Name, roleText(n), n.Region, healthText(n)})
		if n.Reachable {
			copy(row[4:], []string{
				n.Version, strconv.FormatUint(n.Applied, 10), strconv.FormatUint(n.Lag, 10),
				fsm.Duration(n.Lease).Std().String(), fsm.Duration(n.ClockSkew).Std().String(),
				positionText(n, n.LastTerm), positionText(n, n.LastIndex), strconv.Itoa(n.Journalled),
			})
		}
		rows, journalled = append(rows, row), max(journalled, n.Journalled)
	}
	if err := c.table(s, rows); err != nil || c.json {
		return err
	}
	fmt.Fprintln(c.stdout)
	if s.Format > 0 { // the first release does not say
		fmt.Fprintf(c.stdout, "The cluster is in format %d.\n", s.Format)
	}
	if (gate{}).check(s) == nil {
		fmt.Fprintf(c.stdout, "The cluster can take %s.\n", plural(s.FailureTolerance, "more failure"))
	}
	if journalled > 0 { // nodes pass entries to each other, so the sum would count most of them twice
		fmt.Fprintf(c.stdout, "Journalled and not yet committed: at least %s. Keep those nodes' data directories.\n", plural(journalled, "revocation"))
	}
	for _, change := range s.Unsettled {
		fmt.Fprintln(c.stdout, "Unsettled:", safeText(change))
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(c.stdout, "Warning:", safeText(warning))
	}
	return nil
}

func tokenCommand() *cobra.Command {
	var scopes []string
	cmd := remote(&cobra.Command{
		Use:     "token",
		Short:   "Print an API token for DSM_CLIENT_ID",
		Example: `  curl -H "Authorization: Bearer $(dsm token --scope session/read)" "${DSM_URL%%,*}/session/abc"`,
	}, func(ctx context.Context, c *connection, _ []string) error {
		c.credentials.Scopes = scopes
		narrowed, err := client.New(c.credentials)
		if err != nil {
			return err
		}
		token, err := narrowed.Token(ctx)
		if err != nil {
			return err
		}
		return c.result(token, "%s", token.AccessToken)
	})
	cmd.Flags().StringSliceVar(&scopes, "scope", nil, "narrow the token to these scopes")
	suggest(cmd, "scope", auth.AllScopes.Names()...)
	return cmd
}
