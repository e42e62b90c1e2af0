package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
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
	cmd := remote(&cobra.Command{
		Use:   "status",
		Short: "Show each node's health, and how many failures the cluster can take",
		Long: `Show each node's health, and how many failures the cluster can take.

The exit code is 3 if there is no quorum or, with --wait, if some member is
still unhealthy when the time is up.`,
	}, func(ctx context.Context, c *connection, _ []string) error {
		var s httpapi.ClusterStatus
		var err, unhealthy error // what the last try found
		_ = wait.Until(ctx, limit, 250*time.Millisecond, func() error {
			if s, err = c.status(ctx); errors.Is(err, client.ErrUnavailable) {
				return err
			} else if err != nil {
				return nil // waiting will not help
			}
			unhealthy = checkHealth(s, limit > 0)
			return unhealthy
		})
		if err != nil {
			return err
		}
		return errors.Join(c.printStatus(s), unhealthy)
	})
	cmd.Flags().Var(durationFlag{&limit}, "wait", "wait up to this long for every member to be healthy")
	return cmd
}

// checkHealth fails if there is no quorum or, with everyMember, if any member is unhealthy.
func checkHealth(s httpapi.ClusterStatus, everyMember bool) error {
	if s.Leader == "" || s.FailureTolerance < 0 {
		return fmt.Errorf("%w: the cluster has no quorum", client.ErrUnavailable)
	}
	for _, n := range s.Nodes {
		if everyMember && !n.Healthy {
			return fmt.Errorf("%w: node %s is %s", client.ErrUnavailable, n.Name, healthText(n))
		}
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

func (c *connection) printStatus(s httpapi.ClusterStatus) error {
	rows := [][]string{{"NAME", "ROLE", "REGION", "HEALTH", "VERSION", "APPLIED", "LAG", "LEASE", "CLOCK SKEW"}}
	for _, n := range s.Nodes {
		row := []string{n.Name, roleText(n), n.Region, healthText(n), "", "", "", "", ""}
		if n.Reachable {
			copy(row[4:], []string{
				n.Version, strconv.FormatUint(n.Applied, 10), strconv.FormatUint(n.Lag, 10),
				fsm.Duration(n.Lease).Std().String(), fsm.Duration(n.ClockSkew).Std().String(),
			})
		}
		rows = append(rows, row)
	}
	if err := c.table(s, rows); err != nil || c.json {
		return err
	}
	fmt.Fprintln(c.stdout)
	if s.Format > 0 { // the first release does not say
		fmt.Fprintf(c.stdout, "The cluster is in format %d.\n", s.Format)
	}
	if checkHealth(s, false) == nil {
		fmt.Fprintf(c.stdout, "The cluster can take %s.\n", plural(s.FailureTolerance, "more failure"))
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(c.stdout, "Warning:", safeText(warning))
	}
	return nil
}

func healthCommand() *cobra.Command {
	var live bool
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if a node is ready and 1 if not; needs no credentials",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := locate(cmd)
			if err != nil {
				return err
			}
			path, state := "/readyz", "ready"
			if live {
				path, state = "/healthz", "alive"
			}
			for _, u := range c.urls {
				if err := client.Probe(cmd.Context(), c.http, u+path); err != nil {
					// The cause is not wrapped, so that the exit code is 1: container runtimes know no other.
					return fmt.Errorf("%s is not %s: %s", u, state, inNodesWords(err).Error())
				}
			}
			return c.result(struct {
				Status string `json:"status"`
			}{state}, "%s", state)
		},
	}
	addAddressFlags(cmd)
	cmd.Flags().BoolVar(&live, "live", false, "ask only whether the process answers (/healthz), not whether it can serve (/readyz)")
	return cmd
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
