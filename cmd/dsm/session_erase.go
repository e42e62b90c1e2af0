package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
)

func sessionEraseCommand() *cobra.Command {
	var (
		subject string
		why     client.Attribution
		yes     bool
	)
	cmd := remote(&cobra.Command{
		Use:   "erase [SUBJECT]",
		Short: "Revoke a subject's sessions and tickets, and remove it from all records",
		Long: `Revoke a subject's sessions, void its tickets, and remove the subject, its eras and
its devices from all records, which keep their ids and times. It cannot be undone,
and is safe to repeat. The reason is kept, so it must not name the user.`,
		Example: `  dsm session erase --subject alice --reason "request 4711"`,
		Args:    cobra.MaximumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		if len(args) == 1 {
			if subject != "" {
				return usagef("give the subject only once")
			}
			subject = args[0]
		}
		if subject == "" || why.Reason == "" {
			return usagef("give a --subject and a --reason")
		}
		if err := c.confirm(ctx, yes, "Revoke the sessions of %s, and erase it from all records for good?", safeText(subject)); err != nil {
			return err
		}
		working := c.startProgress(func(int64) string { return "Erasing; this goes on even if you interrupt" })
		done, err := c.dsm.Erase(ctx, subject, why)
		if working.stop(); err != nil {
			return err
		}
		return c.result(done, "Revoked %s and erased %s.", plural(done.Revoked, "session"), plural(done.Erased, "record"))
	})
	addYesFlag(cmd, &yes)
	flags := cmd.Flags()
	flags.Var(textFlag{&subject}, "subject", "the subject to erase")
	flags.Var(textFlag{&why.Reason}, "reason", "why, for the record")
	flags.Var(textFlag{&why.By}, "by", "on whose behalf (default: your client id)")
	return cmd
}
