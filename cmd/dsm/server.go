package main

import (
	"cmp"
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/server"
)

// keyFlags are the usual keys, which have flags of their own.
var keyFlags = []struct{ flag, key, usage string }{
	{"name", "node.name", "the node's name"},
	{"region", "node.region", "where the node runs"},
	{"role", "node.role", "voter or replica"},
	{"data-dir", "node.data_dir", "where it keeps its data"},
	{"listen", "node.listen", "the address of the HTTP API"},
	{"cluster-listen", "node.cluster_listen", "the address for Raft and calls between nodes"},
	{"cluster-advertise", "node.cluster_advertise", "that address as other nodes dial it"},
	{"gossip-listen", "node.gossip_listen", "the address for gossip"},
	{"gossip-advertise", "node.gossip_advertise", "that address as other nodes dial it"},
	{"secret-file", "cluster.secret_file", "a file that holds the cluster secret"},
	{"expect", "cluster.expect", "how many voters form a new cluster"},
	{"public-url", "public_url", "the cluster's URL, and the iss of what it signs"},
	{"log-level", "log.level", "debug, info, warn or error"},
	{"log-format", "log.format", "text or json"},
}

func addConfigFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringP("config", "c", "", "the config file, in YAML or JSON (default $DSM_CONFIG)")
	for _, f := range keyFlags {
		flags.String(f.flag, "", f.usage+" ("+f.key+")")
	}
	flags.StringSlice("join", nil, "gossip addresses of other nodes (cluster.join)")
	flags.Bool("insecure-http", false, "allow plain HTTP off loopback (node.insecure_http)")
	flags.StringArray("set", nil, "set any other key, as in cluster.lease=3s")
	suggest(cmd, "role", "voter", "replica")
	suggest(cmd, "log-level", "debug", "info", "warn", "error")
	suggest(cmd, "log-format", "text", "json")
}

func configSource(cmd *cobra.Command) (config.Source, error) {
	flags := cmd.Flags()
	file, _ := flags.GetString("config")
	src := config.Source{File: cmp.Or(file, env("DSM_CONFIG")), Env: os.Environ()}
	override := func(flag, key, value string) {
		if flags.Changed(flag) {
			src.Flags = append(src.Flags, config.Override{Key: key, Value: value, Origin: "--" + flag})
		}
	}
	for _, f := range keyFlags {
		override(f.flag, f.key, flags.Lookup(f.flag).Value.String())
	}
	join, _ := flags.GetStringSlice("join")
	override("join", "cluster.join", strings.Join(join, ","))
	override("insecure-http", "node.insecure_http", flags.Lookup("insecure-http").Value.String())
	settings, _ := flags.GetStringArray("set")
	for _, setting := range settings {
		key, value, ok := strings.Cut(setting, "=")
		if !ok {
			return src, usagef("--set takes KEY=VALUE, as in cluster.lease=3s")
		}
		override("set", key, value)
	}
	return src, nil
}

func loadConfig(cmd *cobra.Command) (*config.Config, config.Source, error) {
	src, err := configSource(cmd)
	if err != nil {
		return nil, src, err
	}
	cfg, err := config.Load(src)
	return cfg, src, err
}

func serverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "server",
		Short: "Run one node",
		Long: `Run one node.

Flags win over variables such as DSM_NODE_DATA_DIR, and those over the config
file. SIGHUP reloads the realms. SIGTERM finishes the requests under way, hands
over leadership and exits.`,
		Example: "  dsm server --config /etc/dsm/dsm.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			defer func() { err = forSystemd(err) }()
			paceCollector()
			// Before the node starts, which can take a while: by default SIGHUP kills.
			reloads := make(chan os.Signal, 1)
			signal.Notify(reloads, syscall.SIGHUP)

			cfg, src, err := loadConfig(cmd)
			if err != nil {
				return clusterapi.Permanent(err)
			}
			if err := checkStateDirectory(cfg.Node.DataDir); err != nil {
				return err
			}
			limitHeap(cfg.Node.Ceiling())
			s, err := server.Start(cfg, server.Options{Version: releaseVersion(), Log: cmd.ErrOrStderr()})
			if err != nil {
				return err
			}
			return serve(cmd.Context(), s, reloads, src)
		},
	}
	addConfigFlags(cmd)
	return cmd
}

// serve runs a node until ctx ends. After a fault it returns without closing
// the node, which could wait for a hung disk.
func serve(ctx context.Context, s *server.Server, reloads <-chan os.Signal, src config.Source) error {
	go reportToSystemd(ctx, s.Node().Ready) // ends with ctx, or with the process
	closed := make(chan error, 1)
	context.AfterFunc(ctx, func() { closed <- s.Close() })
	for {
		select {
		case <-reloads:
			s.Reload(src)
		case err := <-s.Failed():
			return err
		case err := <-closed:
			return err
		}
	}
}

func configCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a configuration as `dsm server` would read it, and start nothing",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				if err := cmd.Flags().Set("config", args[0]); err != nil {
					return err
				}
			}
			cfg, _, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			out := newOutput(cmd)
			summary := struct {
				Node         string   `json:"node"`
				Realms       int      `json:"realms"`
				ConfigDigest string   `json:"config_digest"`
				Warnings     []string `json:"warnings"`
			}{cfg.Node.Name, len(cfg.Realms), cfg.RealmsDigest(), append([]string{}, cfg.Warnings()...)}
			for _, warning := range summary.Warnings {
				out.note("Warning: %s", warning)
			}
			return out.result(summary, "The config of node %s is valid: %s, digest %s.", summary.Node, plural(summary.Realms, "realm"), summary.ConfigDigest)
		},
	}
	addConfigFlags(check)
	return parent("config", "Work with config files", check)
}
