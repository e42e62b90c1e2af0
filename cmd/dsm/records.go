package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/httpapi"
)

func exportCommand() *cobra.Command {
	var query client.RecordQuery
	cmd := remote(&cobra.Command{
		Use:     "export [FILE]",
		Short:   "Write your realm's records as JSON Lines, to FILE or standard output",
		Example: "  dsm export --state revoked --created-from 7d revoked.jsonl",
		Args:    cobra.MaximumNArgs(1),
	}, func(ctx context.Context, c *connection, args []string) error {
		path := append(args, standardStream)[0]
		working := c.startProgress(func(count int64) string { return "Exported " + plural(count, "record") })
		defer working.stop()
		if path == standardStream && isTerminal(c.stdout) {
			working.stop() // the records themselves show progress
		}
		err := c.writeWhole(path, func(file io.Writer) error {
			w := bufio.NewWriter(file)
			for record, err := range c.records(ctx, query) {
				if err == nil {
					err = writeJSON(w, record)
				}
				if err != nil {
					return err
				}
				working.count.Add(1)
			}
			return w.Flush()
		})
		if working.stop(); err != nil || path == standardStream {
			return err
		}
		count := working.count.Load()
		return c.result(struct {
			Records int64 `json:"records"`
		}{count}, "Exported %s to %s.", plural(count, "record"), path)
	})
	addQueryFlags(cmd, &query)
	return cmd
}

func purgeCommand() *cobra.Command {
	var (
		request struct {
			Before time.Time `json:"before,omitzero"`
		}
		realm string
		yes   bool
		cmd   *cobra.Command
	)
	cmd = remote(&cobra.Command{
		Use:   "purge",
		Short: "Delete, in every realm, the records whose mandatory expiry has passed, or all of a removed realm",
		Long: `Delete, in every realm, the records whose mandatory expiry has passed, whatever
cluster.retention says. A record is never deleted before that, so a revoked
session cannot come back. It is safe to repeat.

With --realm, delete all that one realm holds, whatever its expiry: sessions,
tickets, stored values, subscriptions and signing keys. The realm must first be
removed from every node's config.`,
		Example: "  dsm purge --before 90d\n  dsm purge --realm staging",
	}, func(ctx context.Context, c *connection, _ []string) error {
		what := "every record whose mandatory expiry was before " + cmp.Or(timeText(request.Before), "now")
		purge := func(step *httpapi.Purged) error { return c.call(ctx, http.MethodPost, "/admin/purge", request, step) }
		if cmd.Flags().Changed("realm") {
			if realm == "" {
				return usagef("--realm needs the name of a realm")
			}
			what = "all the sessions, tickets, stored values, subscriptions and signing keys of realm " + realm
			purge = func(step *httpapi.Purged) error {
				return c.call(ctx, http.MethodDelete, "/admin/realms/"+url.PathEscape(realm), nil, step)
			}
		}
		if err := c.confirm(ctx, yes, "Delete for good %s?", what); err != nil {
			return err
		}
		working := c.startProgress(func(count int64) string { return "Purged " + plural(count, "record") })
		defer working.stop()
		for step := (httpapi.Purged{More: true}); step.More; working.count.Add(int64(step.Purged)) {
			if err := purge(&step); err != nil && working.count.Load() == 0 {
				return err
			} else if err != nil {
				return fmt.Errorf("after purging %s: %w", plural(working.count.Load(), "record"), err)
			}
		}
		working.stop()
		total := httpapi.Purged{Purged: int(working.count.Load())}
		return c.result(total, "Purged %s.", plural(total.Purged, "record"))
	})
	cmd.Flags().Var(timeFlag{&request.Before}, "before", "spare records whose mandatory expiry is after this time, date, or so long ago")
	cmd.Flags().StringVar(&realm, "realm", "", "delete all of this realm, which has left the config")
	cmd.MarkFlagsMutuallyExclusive("before", "realm")
	addYesFlag(cmd, &yes)
	return cmd
}
