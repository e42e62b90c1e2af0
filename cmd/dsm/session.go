package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/config"
)

func sessionCommand() *cobra.Command {
	return parent("session", "Create, inspect, revoke and erase sessions",
		sessionCreateCommand(), sessionGetCommand(), sessionListCommand(), sessionRevokeCommand(),
		sessionBindCommand(), sessionValidateCommand(), sessionDevicesCommand(), sessionEraseCommand())
}

func sessionCreateCommand() *cobra.Command {
	spec := client.Spec{Source: "cli"}
	var replaces string
	cmd := remote(&cobra.Command{
		Use:   "create [ID]",
		Short: "Create a session; without an ID, the cluster makes one and a token",
		Args:  cobra.MaximumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		token, err := c.userToken(replaces)
		var grant client.Grant
		switch {
		case err != nil:
		case len(args) == 1 && replaces != "":
			err = usagef("--replaces makes its own id; give none")
		case len(args) == 1:
			var period client.Period
			period, err = c.dsm.Create(ctx, args[0], spec)
			grant = client.Grant{ID: args[0], ExpiresAt: period.Expires}
		case replaces != "":
			grant, err = c.dsm.Replace(ctx, token, spec, client.ReplaceOptions{})
		default:
			grant, err = c.dsm.Issue(ctx, spec, client.Device{})
		}
		if err != nil {
			return err
		}
		return c.printGrant(grant)
	})
	addDeviceFlags(cmd, &spec.Device)
	flags := cmd.Flags()
	flags.Var(textFlag{&spec.Subject}, "subject", "whose session it is")
	flags.Var(textFlag{&spec.Era}, "era", "the longer login that it is part of")
	flags.Var(textFlag{&spec.IssuedBy}, "issued-by", "who issued it (default: your client id)")
	flags.Var(textFlag{&spec.Policy}, "policy", "the policy that gives its defaults and limits")
	flags.Var(textFlag{&replaces}, "replaces", "the token of a session to revoke in the same step, or - to read it")
	flags.StringSliceVar(&spec.Scopes, "scope", nil, "its scopes")
	flags.Var(durationFlag{&spec.MaxLifetime}, "max-lifetime", "how long it may last")
	flags.Var(durationFlag{&spec.InactivityWindow}, "inactivity-window", "how long it may be idle")
	return cmd
}

// fields prints the name and value pairs that have a value.
func (o output) fields(v any, pairs [][]string) error {
	return o.table(v, slices.DeleteFunc(pairs, func(pair []string) bool { return pair[1] == "" }))
}

func durationText(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return config.Duration(d).String()
}

func sessionGetCommand() *cobra.Command {
	return remote(&cobra.Command{
		Use:   "get ID",
		Short: "Show a session's record; the exit code is 5 unless it is valid",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		r, err := c.dsm.Record(ctx, args[0])
		if errors.Is(err, client.ErrForbidden) { // without session/audit, show only what a check tells
			var p client.Period
			p, err = c.dsm.Check(ctx, args[0])
			r = client.Record{
				ID: args[0], State: client.Active, CreatedAt: p.CreatedAt, ExpiresAt: p.Expires,
				MandatoryExpiry: p.MandatoryExpiry, InactivityWindow: p.InactivityWindow,
			}
		}
		if err != nil {
			return err
		}
		return errors.Join(c.printRecord(r), map[client.State]error{client.Revoked: client.ErrRevoked, client.Expired: client.ErrExpired}[r.State])
	})
}

func (o output) printRecord(r client.Record) error {
	return o.fields(r, [][]string{
		{"ID", r.ID}, {"State", string(r.State)}, {"Subject", r.Subject}, {"Era", r.Era},
		{"Scopes", strings.Join(r.Scopes, " ")}, {"Policy", r.Policy},
		{"Issued by", r.IssuedBy}, {"Client", r.Client}, {"Source", r.Source},
		{"User agent", r.UserAgent}, {"IP address", r.IPAddress},
		{"Replaces", r.Replaces}, {"Replaced by", r.ReplacedBy}, {"Stored values", countText(r.Values)},
		{"Created", timeText(r.CreatedAt)}, {"Bound", timeText(r.BoundAt)}, {"Last activity", timeText(r.LastActivity)},
		{"Last refreshed", timeText(r.LastRefreshedAt)}, {"Inactivity window", durationText(r.InactivityWindow)},
		{"Expires", timeText(r.ExpiresAt)}, {"Mandatory expiry", timeText(r.MandatoryExpiry)},
		{"Expired", timeText(r.ExpiredAt)}, {"Expiry cause", r.ExpiryCause},
		{"Revocation received", timeText(r.RevocationReceivedAt)}, {"Revoked", timeText(r.RevokedAt)},
		{"Revoked by", r.RevokedBy}, {"Revoked via", r.RevokedVia}, {"Reason", r.Reason},
	})
}

// countText is empty for zero, like the other fields that do not apply.
func countText(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

func (c *connection) records(ctx context.Context, q client.RecordQuery) iter.Seq2[client.Record, error] {
	if q.State == anyState {
		q.State = ""
	}
	return c.dsm.Records(ctx, q)
}

// firstOf collects up to limit values, and reports whether there were more.
func firstOf[T any](values iter.Seq2[T, error], limit int) (first []T, more bool, err error) {
	first = []T{}
	for v, err := range values {
		if err != nil || len(first) == limit {
			return first, err == nil, err
		}
		first = append(first, v)
	}
	return first, false, nil
}

func sessionListCommand() *cobra.Command {
	var (
		query client.RecordQuery
		limit int
	)
	cmd := remote(&cobra.Command{
		Use:   "list",
		Short: "List valid sessions, or those that the flags select",
	}, func(ctx context.Context, c *connection, _ []string) error {
		if limit < 1 {
			return usagef("--limit must be at least 1")
		}
		if query.State == "" && query.ActiveAt.IsZero() && query.ActiveFrom.IsZero() && query.ActiveTo.IsZero() {
			query.State = client.Active
		}
		records, more, err := firstOf(c.records(ctx, query), limit)
		if errors.Is(err, client.ErrForbidden) && query == (client.RecordQuery{State: client.Active}) {
			return c.listIDs(ctx, limit)
		} else if err != nil {
			return err
		}
		rows := [][]string{{"ID", "STATE", "SUBJECT", "CREATED", "EXPIRES", "REASON"}}
		for _, r := range records {
			rows = append(rows, []string{r.ID, string(r.State), r.Subject, timeText(r.CreatedAt), timeText(r.ExpiresAt), r.Reason})
		}
		defer c.noteMore(more)
		return c.table(records, rows)
	})
	addQueryFlags(cmd, &query)
	cmd.Flags().IntVar(&limit, "limit", 1000, "the most to show")
	return cmd
}

// listIDs shows what a caller may see with session/list alone.
func (c *connection) listIDs(ctx context.Context, limit int) error {
	ids, more, err := firstOf(c.dsm.Sessions(ctx), limit)
	if err != nil {
		return err
	}
	type session struct {
		ID string `json:"id"`
	}
	sessions, rows := []session{}, [][]string{{"ID"}}
	for _, id := range ids {
		sessions, rows = append(sessions, session{id}), append(rows, []string{id})
	}
	defer c.noteMore(more)
	return c.table(sessions, rows)
}

func (o output) noteMore(more bool) {
	if more {
		o.note("There are more. Raise --limit, or use `dsm export`.")
	}
}

func sessionRevokeCommand() *cobra.Command {
	var (
		bulk client.BulkRevocation
		yes  bool
	)
	cmd := remote(&cobra.Command{
		Use:   "revoke [ID...]",
		Short: "Revoke sessions by id, or all that the flags select",
		Example: `  dsm session revoke 3f9c2e --reason logout
  dsm session revoke --subject alice --reason "stolen laptop" --dry-run
  dsm session revoke --issued-by login --created-from 2h --reason "leaked log" --yes`,
		Args: cobra.ArbitraryArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, ids []string) error {
		switch selected := bulk.Selector != (client.Selector{}); {
		case selected == (len(ids) > 0):
			return usagef("give either ids, or selectors such as --subject")
		case selected:
			return c.revokeMatching(ctx, bulk, yes)
		case bulk.DryRun || len(bulk.Except) > 0:
			return usagef("--dry-run and --except go with selectors, not ids")
		}
		var failures []error
		for _, id := range ids {
			if err := c.revoke(ctx, id, bulk.Attribution); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", safeText(id), err))
			}
		}
		return errors.Join(failures...)
	})
	addSelectorFlags(cmd, &bulk.Selector)
	addYesFlag(cmd, &yes)
	flags := cmd.Flags()
	flags.Var(textFlag{&bulk.Reason}, "reason", "why, for the record; needed with selectors")
	flags.Var(textFlag{&bulk.By}, "by", "on whose behalf (default: your client id)")
	flags.StringArrayVar(&bulk.Except, "except", nil, "an id to spare; may be repeated")
	flags.BoolVar(&bulk.DryRun, "dry-run", false, "only count the sessions that would be revoked")
	return cmd
}

func (c *connection) revoke(ctx context.Context, id string, why client.Attribution) error {
	done, err := c.dsm.Revoke(ctx, id, why)
	if err != nil {
		return err
	}
	result := struct {
		ID      string `json:"id"`
		Pending bool   `json:"pending"`
		Repeat  bool   `json:"repeat"`
	}{id, done.Pending, done.Repeat}
	switch {
	case done.Pending:
		return c.result(result, "The revocation of %s is journalled. It holds everywhere once the quorum is back.", id)
	case done.Repeat:
		return c.result(result, "%s was already revoked.", id)
	default:
		return c.result(result, "Revoked %s.", id)
	}
}

func (c *connection) revokeMatching(ctx context.Context, bulk client.BulkRevocation, yes bool) (err error) {
	if bulk.Reason == "" && !bulk.DryRun {
		return usagef("revoking by selector needs a --reason")
	}
	result := struct {
		Revoked int  `json:"revoked"`
		DryRun  bool `json:"dry_run"`
	}{DryRun: bulk.DryRun}
	if bulk.DryRun || !yes {
		count := client.BulkRevocation{Selector: bulk.Selector, Except: bulk.Except, DryRun: true}
		count.By, count.Reason = bulk.By, cmp.Or(bulk.Reason, "dry run")
		if result.Revoked, err = c.dsm.RevokeAll(ctx, count); err != nil {
			return err
		}
		if bulk.DryRun {
			return c.result(result, "Would revoke %s.", plural(result.Revoked, "session"))
		}
	}
	if err := c.confirm(ctx, yes, "Revoke %s?", plural(result.Revoked, "session")); err != nil {
		return err
	}
	working := c.startProgress(func(int64) string { return "Revoking; this goes on even if you interrupt" })
	result.Revoked, err = c.dsm.RevokeAll(ctx, bulk)
	working.stop()
	if err != nil {
		return err
	}
	return c.result(result, "Revoked %s.", plural(result.Revoked, "session"))
}
