package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/config"
)

// durationFlag reads a duration as the config file spells it.
type durationFlag struct{ into *time.Duration }

func (durationFlag) Type() string { return "duration" }

func (f durationFlag) String() string {
	if *f.into == 0 {
		return ""
	}
	return config.Duration(*f.into).String()
}

func (f durationFlag) Set(text string) (err error) {
	if *f.into, err = config.ParseDuration(text); err == nil && *f.into == 0 {
		err = errors.New("must be more than zero")
	}
	return err
}

// timeFlag reads a moment: RFC 3339, a date in UTC, or a duration ago.
type timeFlag struct{ into *time.Time }

func (timeFlag) Type() string     { return "time" }
func (f timeFlag) String() string { return timeText(*f.into) }

func (f timeFlag) Set(text string) error {
	text = strings.TrimSpace(text)
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if t, err := time.Parse(layout, strings.Replace(strings.ToUpper(text), " ", "T", 1)); err == nil && t.UnixMilli() > 0 {
			*f.into = t
			return nil
		}
	}
	// A bare number could as well be a year or a Unix time.
	if ago, err := config.ParseDuration(text); err == nil && strings.ContainsAny(text, "dhms") && ago < time.Since(time.Unix(1, 0)) {
		*f.into = time.Now().Add(-ago)
		return nil
	}
	return errors.New("write a time such as 2030-01-02T15:04:05Z, a date, or how long ago, such as 2h or 7d")
}

// textFlag refuses an empty value, so that an unset shell variable cannot widen a selection.
type textFlag struct{ into *string }

func (textFlag) Type() string     { return "string" }
func (f textFlag) String() string { return *f.into }

func (f textFlag) Set(text string) error {
	if *f.into != "" {
		return errors.New("give it only once")
	}
	if *f.into = text; text == "" {
		return errors.New("must not be empty")
	}
	return nil
}

func addSelectorFlags(cmd *cobra.Command, s *client.Selector) {
	flags := cmd.Flags()
	flags.Var(textFlag{&s.Subject}, "subject", "only this subject's sessions")
	flags.Var(textFlag{&s.Era}, "era", "only this era's sessions")
	flags.Var(textFlag{&s.IssuedBy}, "issued-by", "only sessions from this issuer")
	flags.Var(textFlag{&s.Policy}, "policy", "only sessions under this policy")
	flags.Var(timeFlag{&s.CreatedFrom}, "created-from", "only sessions created at or after this time, date, or so long ago")
	flags.Var(timeFlag{&s.CreatedTo}, "created-to", "only sessions created before this time, date, or so long ago")
}

func addQueryFlags(cmd *cobra.Command, q *client.RecordQuery) {
	addSelectorFlags(cmd, &q.Selector)
	cmd.Flags().Var(timeFlag{&q.ActiveAt}, "active-at", "only sessions that were valid at this time")
	cmd.Flags().Var(timeFlag{&q.ActiveFrom}, "active-from", "only sessions that were valid at or after this time")
	cmd.Flags().Var(timeFlag{&q.ActiveTo}, "active-to", "only sessions that were valid before this time")
	cmd.Flags().Var(textFlag{(*string)(&q.State)}, "state", "only sessions in this state: active, revoked, expired or any")
	suggest(cmd, "state", "active", "revoked", "expired", anyState)
}

const anyState = "any"

// suggest offers a flag's values to shell completion.
func suggest(cmd *cobra.Command, flag string, values ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

func addYesFlag(cmd *cobra.Command, yes *bool) {
	cmd.Flags().BoolVarP(yes, "yes", "y", false, "do not ask for confirmation")
}
