package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/load"
)

// dsmConfig leaves every setting that bears on speed at its default.
const dsmConfig = `
node: {name: "%d", data_dir: %q, listen: %q, cluster_listen: %q, cluster_advertise: %q, gossip_listen: %q}
cluster: {secret: %q, join: [%s], expect: %d, network: %s}
http: {pprof: true}
realms:
  default:
    clients:
      - id: bench
        secret: %[7]q
        scopes: [session/read, session/create, session/update, session/invalidate, dsm/monitor, dsm/admin]
`

type dsmCluster struct {
	nodes  []*process
	urls   []string
	client *client.Client
}

func (l *lab) startDSM(ctx context.Context, lay layout) (c *dsmCluster, err error) {
	if l.dsm == "" {
		if l.dsm, err = l.build(ctx, "..", "./cmd/dsm", "dsm"); err != nil {
			return nil, err
		}
	}
	addresses, err := l.freeAddresses(3 * lay.nodes)
	if err != nil {
		return nil, err
	}
	api, raft, gossip := addresses[:lay.nodes], addresses[lay.nodes:2*lay.nodes], addresses[2*lay.nodes:]
	advertised, err := l.delayed(raft, lay.roundTrip)
	if err != nil {
		return nil, err
	}
	network := "lan"
	if lay.roundTrip > 0 {
		network = "wan"
	}
	c, secret := &dsmCluster{}, rand.Text()+rand.Text()
	for i := range lay.nodes {
		dir, err := os.MkdirTemp(l.dir, "dsm-")
		if err != nil {
			return nil, err
		}
		file := filepath.Join(dir, "node.yaml")
		config := fmt.Sprintf(dsmConfig, i, filepath.Join(dir, "data"), api[i], raft[i], advertised[i], gossip[i],
			secret, `"`+strings.Join(gossip, `", "`)+`"`, lay.nodes, network)
		if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
			return nil, err
		}
		p, err := l.start(dir, l.dsm, "server", "--config", file)
		if err != nil {
			return nil, err
		}
		c.nodes, c.urls = append(c.nodes, p), append(c.urls, "http://"+api[i])
	}
	if c.client, err = client.New(client.Config{Endpoints: c.urls, ClientID: "bench", ClientSecret: secret}); err != nil {
		return nil, err
	}
	_, err = c.leader(ctx)
	return c, err
}

func (c *dsmCluster) node(i int) *process   { return c.nodes[i] }
func (c *dsmCluster) at(nodes ...int) store { return c.target(nodes...) }

func (c *dsmCluster) target(nodes ...int) load.Target {
	return load.Target{URLs: pickNodes(c.urls, nodes), Token: c.token, Lifetime: 24 * time.Hour}
}

func (c *dsmCluster) token(ctx context.Context) (string, error) {
	token, err := c.client.Token(ctx)
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

func (c *dsmCluster) leader(ctx context.Context) (leader int, err error) {
	err = await(ctx, c.nodes, func(ctx context.Context) error {
		for node := range c.nodes {
			if _, err := c.get(ctx, node, "/readyz"); err != nil {
				return err
			}
		}
		body, err := c.get(ctx, 0, "/cluster")
		if err != nil {
			return err
		}
		var view struct{ Leader string }
		if err := json.Unmarshal(body, &view); err != nil {
			return err
		}
		leader, err = strconv.Atoi(view.Leader)
		return err
	})
	return leader, err
}

// call returns an error unless the answer is 200.
func (c *dsmCluster) call(ctx context.Context, node int, method, path string, body io.Reader) (http.Header, []byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.urls[node]+path, body)
	if err != nil {
		return nil, nil, err
	}
	if path != "/readyz" { // polled while the node is down, when asking for a token would back off
		token, err := c.token(ctx)
		if err != nil {
			return nil, nil, err
		}
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %s", method, path, resp.Status, answer)
	}
	return resp.Header, answer, err
}

func (c *dsmCluster) get(ctx context.Context, node int, path string) ([]byte, error) {
	_, body, err := c.call(ctx, node, http.MethodGet, path, nil)
	return body, err
}

func (c *dsmCluster) metric(ctx context.Context, node int, series string) (float64, error) {
	text, err := c.get(ctx, node, "/metrics")
	if err != nil {
		return 0, err
	}
	return numberAfter(text, series+" ")
}

// liveHeap returns the bytes of heap that a node keeps after a collection.
func (c *dsmCluster) liveHeap(ctx context.Context, node int) (float64, error) {
	text, err := c.get(ctx, node, "/debug/pprof/heap?gc=1&debug=1")
	if err != nil {
		return 0, err
	}
	return numberAfter(text, "# HeapAlloc =")
}

// elections runs work, and returns how many elections were held meanwhile.
func (c *dsmCluster) elections(ctx context.Context, work func() error) (float64, error) {
	before, err := c.metric(ctx, 0, "dsm_raft_term")
	if err == nil {
		err = work()
	}
	if err != nil {
		return 0, err
	}
	after, err := c.metric(ctx, 0, "dsm_raft_term")
	return after - before, err
}

// profiled makes a trial save a CPU profile of each node, if -profile was given.
func (l *lab) profiled(c *dsmCluster, label string, t trial) trial {
	if !l.profile {
		return t
	}
	return trial{t.name, func(ctx context.Context) (float64, error) {
		saved := make(chan error, len(c.nodes))
		for node := range c.nodes {
			go func() {
				profile, err := c.get(ctx, node, fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", max(l.duration.Seconds(), 1)))
				if err == nil {
					err = os.WriteFile(filepath.Join(l.out, fmt.Sprintf("%s-%d.prof", label, node)), profile, 0o644)
				}
				saved <- err
			}()
		}
		value, err := t.measure(ctx)
		for range c.nodes {
			err = errors.Join(err, <-saved)
		}
		return value, err
	}}
}
