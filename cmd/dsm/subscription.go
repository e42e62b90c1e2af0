package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/config"
)

func subscriptionCommand() *cobra.Command {
	list := remote(&cobra.Command{
		Use:   "list",
		Short: "List every subscription or, without dsm/monitor, your own",
	}, func(ctx context.Context, c *connection, _ []string) error {
		all, err := c.subscriptions(ctx, "/admin/subscriptions")
		if errors.Is(err, client.ErrForbidden) {
			all, err = c.subscriptions(ctx, "/subscriptions/")
		}
		if err != nil {
			return err
		}
		rows := [][]string{{"REALM", "CLIENT", "NAME", "FORMAT", "STATE", "LAG", "URL", "LAST ERROR"}}
		for _, s := range all {
			rows = append(rows, []string{s.Realm, s.Client, s.Name, s.Format, s.State, strconv.Itoa(s.Lag), s.URL, s.LastError})
		}
		return c.table(all, rows)
	})
	get := remote(&cobra.Command{
		Use:   "get NAME",
		Short: "Show one of your subscriptions",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		return c.printSubscription(ctx, args[0])
	})
	return parent("subscription", "Manage webhook subscriptions", list, get, subscriptionCreateCommand(), subscriptionDeleteCommand())
}

func (c *connection) subscriptions(ctx context.Context, path string) ([]httpapi.Subscription, error) {
	all := []httpapi.Subscription{}
	for query := ""; ; {
		var page httpapi.SubscriptionList
		err := c.call(ctx, http.MethodGet, path+query, nil, &page)
		if all = append(all, page.Subscriptions...); err != nil || page.Next == "" {
			return all, err
		}
		query = "?cursor=" + url.QueryEscape(page.Next)
	}
}

func (c *connection) printSubscription(ctx context.Context, name string) error {
	var s httpapi.Subscription
	if err := c.call(ctx, http.MethodGet, "/subscriptions/"+url.PathEscape(name), nil, &s); err != nil {
		return err
	}
	return c.fields(s, [][]string{
		{"Name", s.Name}, {"URL", s.URL}, {"Format", s.Format}, {"State", s.State},
		{"Lag", plural(s.Lag, "event")}, {"Last error", s.LastError}, {"Expires", timeText(fsm.Time(s.ExpiresAt).Std())},
	})
}

func subscriptionCreateCommand() *cobra.Command {
	var (
		s      client.Subscription
		states []string
	)
	cmd := remote(&cobra.Command{
		Use:   "create NAME URL",
		Short: "Have ended sessions posted to a URL, or renew such a subscription",
		Args:  cobra.ExactArgs(2), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		s.Name, s.URL = args[0], args[1]
		for _, state := range states {
			s.States = append(s.States, client.State(state))
		}
		if err := c.dsm.Subscribe(ctx, s); err != nil {
			return err
		}
		return c.printSubscription(ctx, s.Name)
	})
	flags := cmd.Flags()
	flags.StringVar(&s.Format, "format", "dsm", "dsm, caep or oidc-logout")
	flags.StringSliceVar(&states, "states", nil, "revoked, expired or both (default revoked)")
	flags.StringVar(&s.Audience, "audience", "", "the aud of its messages (default: your client id)")
	flags.StringVar(&s.After, "after", "", "the feed cursor to start at (default: the present)")
	flags.Var(durationFlag{&s.Heartbeat}, "heartbeat", "the longest silence (default 5s)")
	flags.Var(durationFlag{&s.Lease}, "lease", "how long it lasts without an acknowledged delivery (default 1d in format dsm, else 90d)")
	suggest(cmd, "format", "dsm", "caep", "oidc-logout")
	suggest(cmd, "states", "revoked", "expired")
	return cmd
}

func subscriptionDeleteCommand() *cobra.Command {
	var realm, owner string
	cmd := remote(&cobra.Command{
		Use:   "delete NAME",
		Short: "End one of your subscriptions or, with dsm/admin, another client's",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) (err error) {
		switch {
		case owner != "":
			query := url.Values{"realm": {cmp.Or(realm, config.DefaultRealm)}, "client": {owner}, "name": {args[0]}}
			err = c.call(ctx, http.MethodDelete, "/admin/subscriptions?"+query.Encode(), nil, nil)
		case realm != "":
			err = usagef("--realm goes with --client")
		default:
			err = c.dsm.Unsubscribe(ctx, args[0])
		}
		if err != nil {
			return err
		}
		return c.result(struct {
			Deleted string `json:"deleted"`
		}{args[0]}, "Deleted subscription %s.", args[0])
	})
	cmd.Flags().Var(textFlag{&owner}, "client", "the client that it belongs to")
	cmd.Flags().Var(textFlag{&realm}, "realm", `that client's realm (default "default")`)
	return cmd
}
