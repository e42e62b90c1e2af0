package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

func memberCommand() *cobra.Command {
	list := remote(&cobra.Command{Use: "list", Short: "List the members"},
		func(ctx context.Context, c *connection, _ []string) error {
			s, err := c.status(ctx)
			if err != nil {
				return err
			}
			rows := [][]string{{"NAME", "ROLE", "REGION", "HEALTH", "ADDRESS", "CONFIG", "ID"}}
			for _, n := range s.Nodes {
				rows = append(rows, []string{n.Name, roleText(n), n.Region, healthText(n), n.Address, n.ConfigDigest, n.ID})
			}
			return c.table(s.Nodes, rows)
		})
	remove := remote(&cobra.Command{
		Use:   "remove NAME",
		Short: "Remove a member for good, unless that would lose the quorum",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: completeMember,
	}, func(ctx context.Context, c *connection, args []string) error {
		if err := c.call(ctx, http.MethodDelete, "/admin/members/"+url.PathEscape(args[0]), nil, nil); err != nil {
			return err
		}
		return c.result(struct {
			Removed string `json:"removed"`
		}{args[0]}, "Removed %s.", args[0])
	})
	return parent("member", "List and change the cluster's members", list, remove,
		roleCommand("promote", clusterapi.RoleVoter), roleCommand("demote", clusterapi.RoleReplica))
}

func roleCommand(verb, role string) *cobra.Command {
	return remote(&cobra.Command{
		Use:   verb + " NAME",
		Short: "Make a member a " + role + ", whatever its config says",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: completeMember,
	}, func(ctx context.Context, c *connection, args []string) error {
		change := struct {
			Role string `json:"role"`
		}{role}
		if err := c.call(ctx, http.MethodPut, "/admin/members/"+url.PathEscape(args[0])+"/role", change, nil); err != nil {
			return err
		}
		return c.result(change, "%s is now a %s.", args[0], role)
	})
}

func leaderCommand() *cobra.Command {
	transfer := remote(&cobra.Command{
		Use:   "transfer [NAME]",
		Short: "Hand leadership to the named voter, or to the most up to date",
		Args:  cobra.MaximumNArgs(1), ValidArgsFunction: completeMember,
	}, func(ctx context.Context, c *connection, args []string) error {
		var request struct {
			To string `json:"to,omitzero"`
		}
		if len(args) == 1 {
			request.To = args[0]
		}
		if err := c.call(ctx, http.MethodPost, "/admin/leader", request, nil); err != nil {
			return err
		}
		var result struct {
			Leader string `json:"leader"`
		}
		var err error // what the last try found
		_ = wait.Until(ctx, clusterapi.RequestLimit, 50*time.Millisecond, func() error {
			var s httpapi.ClusterStatus
			s, err = c.status(ctx)
			if result.Leader = s.Leader; err == nil && s.Leader == "" {
				err = fmt.Errorf("%w: the old leader stepped down, and no new one is known yet", client.ErrOutcomeUnknown)
			}
			return err
		})
		if errors.Is(err, client.ErrForbidden) { // dsm/admin without dsm/monitor
			return c.result(result, "Leadership was handed over.")
		} else if err != nil {
			return err
		}
		return c.result(result, "The leader is now %s.", result.Leader)
	})
	return parent("leader", "Move the leadership", transfer)
}

// completionLimit is how long a shell's Tab key may wait for the cluster.
const completionLimit = 2 * time.Second

// completeMember offers the members' names to the shell, if the cluster tells them quickly.
func completeMember(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	c, err := connect(cmd)
	if err != nil || len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), completionLimit)
	defer cancel()
	s, _ := c.status(ctx)
	for _, n := range s.Nodes {
		names = append(names, safeText(n.Name))
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func keysCommand() *cobra.Command {
	var (
		realm        string
		publishAhead time.Duration
		now, dropOld bool
	)
	rotate := remote(&cobra.Command{
		Use:   "rotate",
		Short: "Make new signing keys, which are published before they sign",
	}, func(ctx context.Context, c *connection, _ []string) error {
		request := httpapi.RotateKeysRequest{Realm: realm, DropOld: dropOld}
		if now || publishAhead > 0 {
			request.PublishAhead = new(httpapi.Duration(fsm.DurationOf(publishAhead)))
		}
		var answer httpapi.RotatedKeys
		if err := c.call(ctx, http.MethodPost, "/admin/keys/rotate", request, &answer); err != nil {
			return err
		}
		rows := [][]string{{"REALM", "ALGORITHM", "SIGNS FROM", "KEY ID"}}
		for _, k := range answer.Keys {
			rows = append(rows, []string{k.Realm, k.Algorithm, timeText(fsm.Time(k.SignsFrom).Std()), k.ID})
		}
		return c.table(answer, rows)
	})
	flags := rotate.Flags()
	flags.Var(textFlag{&realm}, "realm", "only this realm's keys (default: every realm's)")
	flags.Var(durationFlag{&publishAhead}, "publish-ahead", "how long to publish a key before it signs (default keys.publish_ahead)")
	flags.BoolVar(&now, "now", false, "sign with the new keys at once")
	flags.BoolVar(&dropOld, "drop-old", false, "withdraw the old keys at once, as after a leak; what they signed stops verifying")
	rotate.MarkFlagsMutuallyExclusive("now", "publish-ahead")
	return parent("keys", "Manage the realms' signing keys", rotate)
}
