package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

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
	expires, header := timeText(fsm.Time(s.ExpiresAt).Std()), "none"
	if fsm.Duration(s.Lease).Std() == client.LeaseForever {
		expires = "never"
	}
	if s.HasAuthorization {
		header = "stored"
	}
	return c.fields(s, [][]string{
		{"Name", s.Name}, {"URL", s.URL}, {"Format", s.Format}, {"Authorization", header}, {"State", s.State},
		{"Lag", plural(s.Lag, "event")}, {"Last error", s.LastError}, {"Expires", expires},
	})
}

// endlessFlag is a durationFlag that also takes a word for "no end".
type endlessFlag struct {
	durationFlag
	word    string
	endless time.Duration
}

func (f endlessFlag) Set(text string) error {
	if strings.EqualFold(text, f.word) {
		*f.into = f.endless
		return nil
	}
	if err := f.durationFlag.Set(text); err != nil {
		return fmt.Errorf("%w; or write %s", err, f.word)
	}
	return nil
}

func subscriptionCreateCommand() *cobra.Command {
	var (
		s          client.Subscription
		states     []string
		headerFile string
	)
	cmd := remote(&cobra.Command{
		Use:   "create NAME URL",
		Short: "Have ended sessions posted to a URL, or renew such a subscription",
		Long:  "Have ended sessions posted to a URL, or renew such a subscription.\nA renewal keeps whatever no flag changes.",
		Args:  cobra.ExactArgs(2), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) (err error) {
		s.Name, s.URL = args[0], args[1]
		for _, state := range states {
			s.States = append(s.States, client.State(state))
		}
		if headerFile != "" {
			if s.AuthorizationHeader, err = readHeaderFile(headerFile); err != nil {
				return err
			}
		}
		stored, err := c.dsm.Subscription(ctx, s.Name)
		if err == nil {
			keepUnchanged(&s, stored.Subscription)
		} else if !errors.Is(err, client.ErrNotFound) {
			return err
		}
		if err := c.dsm.Subscribe(ctx, s); err != nil {
			return err
		}
		if stored.HasAuthorizationHeader && !s.DropAuthorizationHeader {
			if renewed, err := c.dsm.Subscription(ctx, s.Name); err == nil && !renewed.HasAuthorizationHeader {
				c.note("Warning: the Authorization header does not follow the URL to another server, so none is sent; give it again.")
			}
		}
		return c.printSubscription(ctx, s.Name)
	})
	flags := cmd.Flags()
	flags.StringVar(&s.Format, "format", "dsm", "dsm, caep or oidc-logout")
	s.Format = "" // the default is the server's too, and must not replace a stored format
	flags.StringSliceVar(&states, "states", nil, "revoked, expired or both (default revoked)")
	flags.StringVar(&s.Audience, "audience", "", "the aud of its messages (default: your client id)")
	flags.StringVar(&s.After, "after", "", "the feed cursor to start at (default: the present)")
	flags.Var(endlessFlag{durationFlag{&s.Heartbeat}, "off", client.HeartbeatOff}, "heartbeat", "the longest silence, or off (default 5s)")
	flags.Var(endlessFlag{durationFlag{&s.Lease}, "forever", client.LeaseForever}, "lease",
		"how long it lasts without an acknowledged delivery, or forever (default 1d with a heartbeat, else 90d)")
	flags.Var(textFlag{&s.AuthorizationHeader}, "authorization-header", `the Authorization header of each delivery, such as "Bearer TOKEN"`)
	flags.Var(textFlag{&headerFile}, "authorization-header-file", "a file that holds that header, which keeps it out of the process list")
	flags.BoolVar(&s.DropAuthorizationHeader, "no-authorization-header", false, "remove the stored header")
	cmd.MarkFlagsMutuallyExclusive("authorization-header", "authorization-header-file", "no-authorization-header")
	suggest(cmd, "format", "dsm", "caep", "oidc-logout")
	suggest(cmd, "states", "revoked", "expired")
	return cmd
}

func readHeaderFile(path string) (string, error) {
	text, err := config.ReadTextFile(path)
	header := strings.TrimSpace(string(text))
	if err != nil {
		return "", fmt.Errorf("--authorization-header-file: %w", err)
	} else if header == "" {
		return "", usagef("--authorization-header-file: %s is empty", path)
	}
	return header, nil
}

// keepUnchanged fills in what a renewal leaves out. A heartbeat suits only its
// format, and a subscription lease that heartbeats renewed is too short without them.
func keepUnchanged(s *client.Subscription, stored client.Subscription) {
	s.Format, s.Audience = cmp.Or(s.Format, stored.Format), cmp.Or(s.Audience, stored.Audience)
	if s.States == nil {
		s.States = stored.States
	}
	if s.Format == stored.Format {
		s.Heartbeat = cmp.Or(s.Heartbeat, stored.Heartbeat)
	}
	fallsSilent := s.Heartbeat == client.HeartbeatOff && stored.Heartbeat != client.HeartbeatOff
	if stored.Lease == client.LeaseForever || s.Format == stored.Format && !fallsSilent {
		s.Lease = cmp.Or(s.Lease, stored.Lease)
	}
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
