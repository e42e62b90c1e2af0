package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/server"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const devNodes = 3

func devCommand() *cobra.Command {
	var (
		port         int
		dir, overlay string
	)
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run three nodes on this machine, with no config, to try DSM",
		Long: `Run three nodes on loopback, with no config, and print a token and commands to
try. Webhooks may go to loopback. Data is deleted on exit, unless --dir is given.

--config adds policies, clients, issuers and other settings, from a file in the
form of any config. It is read again whenever it changes.`,
		Example: "  dsm dev\n  dsm dev --config dev.yaml --dir dev-data",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			paceCollector()
			limitHeap(memory.Available())
			// Stop the nodes and remove their data if the terminal closes, and do not die of a closed pipe.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			signal.Ignore(syscall.SIGPIPE)
			if dir == "" {
				if dir, err = os.MkdirTemp("", "dsm-dev-"); err != nil {
					return err
				}
				defer os.RemoveAll(dir)
			}
			return planAndRunDev(ctx, dir, overlay, port, cmd.Flags().Changed("port"), newOutput(cmd))
		},
	}
	cmd.Flags().IntVar(&port, "port", defaultPort, "the first node's port; the others are 10 and 20 higher (left out: the default, or the next free hundred)")
	cmd.Flags().StringVar(&dir, "dir", "", "keep configs and data here, and use them again next time")
	cmd.Flags().StringVarP(&overlay, "config", "c", "", "a config with policies, clients or other settings to add")
	return cmd
}

// planAndRunDev writes the configs into dir, unless it has them, and runs their nodes.
func planAndRunDev(ctx context.Context, dir, overlay string, port int, portGiven bool, out output) error {
	p, err := newPlan(loopbackHosts(devNodes), port, false)
	if err = cmp.Or(checkOverlay(overlay), err); err != nil {
		return err
	}
	if p.isWrittenIn(dir) {
		if portGiven {
			out.note("The configs in %s keep their ports; --port is only for a new directory.", dir)
		}
		return runDev(ctx, devSources(p, dir, overlay), out)
	}
	if !portGiven {
		var claim io.Closer
		if p, claim, err = planOnFreePorts(port); err != nil {
			return err
		}
		defer claim.Close()
	}
	p.Dev = true
	if _, err := p.write(dir); err != nil {
		return err
	}
	return runDev(ctx, devSources(p, dir, overlay), out)
}

func runDev(ctx context.Context, sources []config.Source, out output) error {
	overlay := watchOverlay(sources[0].Overlay) // before the load, so that no change is missed
	configs, err := loadAll(sources)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	log := &untilDone{ctx, out.stderr}
	var servers []*server.Server
	for _, cfg := range configs {
		s, err := server.Start(cfg, server.Options{Version: releaseVersion(), Log: log})
		if err != nil {
			cancel()
			return errors.Join(err, group.Wait())
		}
		servers = append(servers, s)
		group.Go(func() error { return serve(ctx, s, nil, config.Source{}) })
	}
	group.Go(func() error {
		overlay.onChange(ctx, func() { reloadDev(servers, sources, out) })
		return nil
	})
	group.Go(func() error {
		err := waitReady(ctx, servers)
		if err == nil {
			err = welcome(ctx, configs, out)
		}
		if ctx.Err() != nil {
			return nil
		}
		return err
	})
	return group.Wait()
}

// untilDone discards what is written once ctx has ended. The nodes then stop
// together, and each would log a warning about losing the others.
type untilDone struct {
	ctx context.Context
	w   io.Writer
}

func (u *untilDone) Write(p []byte) (int, error) {
	if u.ctx.Err() != nil {
		return len(p), nil
	}
	return u.w.Write(p)
}

func waitReady(ctx context.Context, servers []*server.Server) error {
	for _, s := range servers {
		if err := wait.Until(ctx, time.Minute, 20*time.Millisecond, s.Node().Ready); err != nil {
			return fmt.Errorf("the cluster did not form: %w", err)
		}
	}
	return nil
}

// devAccess is how to reach a development cluster.
type devAccess struct {
	URLs         []string `json:"urls"`
	RedisURLs    []string `json:"redis_urls,omitempty"` // with the client's credentials
	Token        string   `json:"token"`
	ClientID     string   `json:"client_id"`
	ClientSecret string   `json:"client_secret"`
	Console      string   `json:"console"`
}

func welcome(ctx context.Context, configs []*config.Config, out output) error {
	_, admin := configs[0].Client("admin")
	if admin == nil {
		return errors.New("the config in --dir has no client named admin")
	}
	a := devAccess{ClientID: admin.ID, ClientSecret: string(admin.Secret)}
	for _, cfg := range configs {
		a.URLs = append(a.URLs, cfg.Node.LocalURL())
		if url := cfg.Node.LocalRedisURL(admin.ID, admin.Secret); url != "" {
			a.RedisURLs = append(a.RedisURLs, url)
		}
	}
	dsm, err := client.New(client.Config{Endpoints: a.URLs, ClientID: a.ClientID, ClientSecret: a.ClientSecret})
	if err != nil {
		return err
	}
	token, err := dsm.Token(ctx)
	if err != nil {
		return err
	}
	a.Token, a.Console = token.AccessToken, a.URLs[0]+"/ui/#token="+token.AccessToken
	if out.json {
		return writeJSON(out.stdout, a)
	}
	_, err = fmt.Fprintf(out.stdout, `DSM is running on three nodes: %[1]s  %[2]s  %[3]s

Create a session on one node, check it on another, revoke it on the third, and see that it is gone:

  curl -i -H 'Authorization: Bearer %[4]s' -X PUT %[1]s%[5]s -d '{"inactivity_window": "30m"}'
  curl -i -H 'Authorization: Bearer %[4]s' %[2]s%[5]s
  curl -i -H 'Authorization: Bearer %[4]s' -X DELETE %[3]s%[5]s
  curl -i -H 'Authorization: Bearer %[4]s' %[1]s%[5]s

For the CLI (try "dsm status") and your own programs:

  export DSM_URL=%[1]s
  export DSM_TOKEN=%[4]s
  export DSM_CLIENT_ID=%[6]s DSM_CLIENT_SECRET=%[7]s

%[9]s

Console: %[8]s

Press Ctrl-C to stop.
`, a.URLs[0], a.URLs[1], a.URLs[2], a.Token, "/session/demo-"+strings.ToLower(rand.Text()[:6]), a.ClientID, a.ClientSecret, a.Console, a.storeAdvice())
	return err
}

func (a *devAccess) storeAdvice() string {
	if len(a.RedisURLs) == 0 {
		return "The configs in --dir have no node.redis_listen, so the Redis session store is off."
	}
	return "For an application's Redis session store (try \"redis-cli -u $REDIS_URL DSM.LOGIN alice\"):\n\n  export REDIS_URL=" + shellWord(a.RedisURLs[0])
}
