package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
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
node: {name: "%d", data_dir: %q, listen: %q, cluster_listen: %q, cluster_advertise: %q, gossip_listen: %q%s}
cluster: {secret: %q, join: [%s], expect: %d, network: %s}
http: {pprof: true}
realms:
  default:
    clients:
      - id: bench
        secret: %[8]q
        scopes: [session/read, session/create, session/update, session/invalidate, session/store, dsm/monitor, dsm/admin]
`

type dsmCluster struct {
	nodes  []*process
	urls   []string
	client *client.Client
	// redis holds the addresses of the store, and secret signs in there too.
	redis  []string
	secret string
	// favoured are the nodes that take the load that is for no node in particular. None means all.
	favoured []int
}

func (l *lab) startDSM(ctx context.Context, lay layout) (c *dsmCluster, err error) {
	if l.dsm == "" {
		if l.dsm, err = l.build(ctx, "..", "dsm", "build", "./cmd/dsm"); err != nil {
			return nil, err
		}
	}
	addresses, err := l.freeAddresses(4 * lay.nodes)
	if err != nil {
		return nil, err
	}
	api, raft, gossip := addresses[:lay.nodes], addresses[lay.nodes:2*lay.nodes], addresses[2*lay.nodes:3*lay.nodes]
	advertised, err := l.delayed(raft, lay.roundTrip)
	if err != nil {
		return nil, err
	}
	network := "lan"
	if lay.roundTrip > 0 {
		network = "wan"
	}
	secret := rand.Text() + rand.Text()
	c = &dsmCluster{redis: addresses[3*lay.nodes:], secret: secret}
	for i := range lay.nodes {
		dir, err := os.MkdirTemp(l.dir, "dsm-")
		if err != nil {
			return nil, err
		}
		file := filepath.Join(dir, "node.yaml")
		more := fmt.Sprintf(", redis_listen: %q", c.redis[i])
		if lay.wal {
			more += ", log_store: wal"
		}
		if lay.maxMemory > 0 {
			more += fmt.Sprint(", max_memory: ", lay.maxMemory)
		}
		config := fmt.Sprintf(dsmConfig, i, filepath.Join(dir, "data"), api[i], raft[i], advertised[i], gossip[i], more,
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
	leader, err := c.leader(ctx)
	if l.leaderOnly {
		c.favoured = []int{leader}
	}
	return c, err
}

func (c *dsmCluster) pick(addresses []string, nodes []int) []string {
	if len(nodes) == 0 {
		nodes = c.favoured
	}
	return pickNodes(addresses, nodes)
}

// listeners returns a way to the store at the given nodes, or at all if none is given.
func (c *dsmCluster) listeners(nodes ...int) respServers {
	return respServers{addresses: c.pick(c.redis, nodes), password: "bench:" + c.secret}
}

func (c *dsmCluster) node(i int) *process   { return c.nodes[i] }
func (c *dsmCluster) at(nodes ...int) store { return c.target(nodes...) }

func (c *dsmCluster) target(nodes ...int) load.Target {
	return load.Target{URLs: c.pick(c.urls, nodes), Token: c.token, Lifetime: 24 * time.Hour}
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
