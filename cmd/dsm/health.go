package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
)

func healthCommand() *cobra.Command {
	var live bool
	cmd := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if a node is ready and 1 if not; needs no credentials",
		Long: `Exit with 0 if a node is ready and 1 if not. It needs no credentials.

Without a URL it asks the node on this machine, at node.listen of --config or else
on port 7400, with or without TLS and whatever its certificate.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := locate(cmd)
			if err != nil {
				return err
			}
			path, state := "/readyz", "ready"
			if live {
				path, state = "/healthz", "alive"
			}
			probe := func(ctx context.Context, url string) error { return client.Probe(ctx, c.http, url) }
			if cmd.Flags().Changed("config") {
				cfg, _, err := loadConfig(cmd)
				if err != nil {
					return err
				}
				c.urls, probe = []string{cfg.Node.LocalURL()}, probeLocal
			} else if !cmd.Flags().Changed("url") && env("DSM_URL") == "" {
				probe = probeLocal
			}
			for _, u := range c.urls {
				if err := probe(cmd.Context(), u+path); err != nil {
					// The cause is not wrapped, so that the exit code is 1: container runtimes know no other.
					return fmt.Errorf("%s is not %s: %s", u, state, findingOf(err).cause)
				}
			}
			return c.result(struct {
				Status string `json:"status"`
			}{state}, "%s", state)
		},
	}
	addAddressFlags(cmd)
	addDirectoryFlags(cmd)
	cobra.CheckErr(cmd.Flags().MarkHidden("data-dir"))
	cmd.MarkFlagsMutuallyExclusive("url", "config")
	cmd.Flags().BoolVar(&live, "live", false, "ask only whether the process answers (/healthz), not whether it can serve (/readyz)")
	return cmd
}

// probeLocal asks a node on this machine, and turns to TLS if the node wants it. The
// certificate is not verified: it need not name this address, and no credential is sent.
func probeLocal(ctx context.Context, url string) error {
	local := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	err := client.Probe(ctx, local, url)
	if rest, plain := strings.CutPrefix(url, "http://"); plain && findingOf(err).misaddressed {
		return client.Probe(ctx, local, "https://"+rest)
	}
	return err
}
