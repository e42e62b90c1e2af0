package main

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
)

// userToken returns an argument that is a user's token, or reads it if that is "-".
func (o output) userToken(arg string) (string, error) {
	const longest = 64 << 10
	if arg != standardStream {
		return arg, nil
	}
	text, err := io.ReadAll(io.LimitReader(o.stdin, longest))
	return strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff")), err
}

func addDeviceFlags(cmd *cobra.Command, d *client.Device) {
	cmd.Flags().Var(textFlag{&d.UserAgent}, "user-agent", "the user's User-Agent")
	cmd.Flags().Var(textFlag{&d.IPAddress}, "ip-address", "the user's address")
}

// printGrant also serves for a session without a token.
func (o output) printGrant(g client.Grant) error {
	return o.fields(struct {
		ID          string    `json:"id"`
		ExpiresAt   time.Time `json:"expires_at"`
		Token       string    `json:"token,omitzero"`
		AccessToken string    `json:"access_token,omitzero"`
	}{g.ID, g.ExpiresAt, g.Token, g.AccessToken}, [][]string{
		{"ID", g.ID}, {"Expires", timeText(g.ExpiresAt)}, {"Token", g.Token}, {"Access token", g.AccessToken},
	})
}

func sessionBindCommand() *cobra.Command {
	var login client.Login
	cmd := remote(&cobra.Command{
		Use:   "bind TOKEN",
		Short: "Give a subject and a new token to a session that has none; - reads the token",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		if login.Subject == "" {
			return usagef("give --subject")
		}
		token, err := c.userToken(args[0])
		if err != nil {
			return err
		}
		grant, err := c.dsm.BindLogin(ctx, token, login)
		if err != nil {
			return err
		}
		return c.printGrant(grant)
	})
	flags := cmd.Flags()
	flags.Var(textFlag{&login.Subject}, "subject", "whose session it becomes")
	flags.Var(textFlag{&login.Era}, "era", "the longer login that it is part of")
	flags.StringSliceVar(&login.Scopes, "scope", nil, "its scopes (default: those that it has)")
	return cmd
}

func sessionValidateCommand() *cobra.Command {
	var opts client.ValidateOptions
	var scopes []string
	cmd := remote(&cobra.Command{
		Use:   "validate TOKEN",
		Short: "Show whom a token stands for; the exit code is 5 unless it is valid; - reads the token",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		token, err := c.userToken(args[0])
		if err != nil {
			return err
		}
		opts.Scope = strings.Join(scopes, " ")
		who, err := c.dsm.Validate(ctx, token, opts)
		if err != nil {
			return err
		}
		return c.fields(who, [][]string{
			{"ID", who.ID}, {"Subject", who.Subject}, {"Scopes", strings.Join(who.Scopes, " ")}, {"Audience", who.Audience},
			{"Created", timeText(who.CreatedAt)}, {"Expires", timeText(who.ExpiresAt)},
		})
	})
	addDeviceFlags(cmd, &opts.Device)
	flags := cmd.Flags()
	flags.Var(textFlag{&opts.Audience}, "audience", "whom an access token must be for (default: anyone)")
	flags.StringSliceVar(&scopes, "scope", nil, "scopes that it must have")
	return cmd
}

func sessionDevicesCommand() *cobra.Command {
	var from client.Device
	cmd := remote(&cobra.Command{
		Use:   "devices TOKEN",
		Short: "List the valid sessions of a token's subject; - reads the token",
		Args:  cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
	}, func(ctx context.Context, c *connection, args []string) error {
		token, err := c.userToken(args[0])
		if err != nil {
			return err
		}
		sessions, err := c.dsm.OwnSessions(ctx, token, from)
		if err != nil {
			return err
		}
		rows := [][]string{{"ID", "CURRENT", "CREATED", "LAST ACTIVITY", "IP ADDRESS", "USER AGENT"}}
		for _, s := range sessions {
			current := "no"
			if s.Current {
				current = "yes"
			}
			rows = append(rows, []string{s.ID, current, timeText(s.CreatedAt), timeText(s.LastActivity), s.IPAddress, s.UserAgent})
		}
		return c.table(sessions, rows)
	})
	addDeviceFlags(cmd, &from)
	return cmd
}
