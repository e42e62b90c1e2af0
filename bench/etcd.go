package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/dsm-cluster/dsm/internal/load"
)

type etcdCluster struct {
	nodes []*process
	// One connection to each node, which gRPC shares among the clients.
	clients []*clientv3.Client
	// timeout is the limit of each request.
	timeout time.Duration
}

// startEtcd starts etcd with its defaults: fsync on, and no TLS or auth.
func (l *lab) startEtcd(ctx context.Context, lay layout) (c *etcdCluster, err error) {
	if l.etcd == "" {
		if l.etcd, err = l.build(ctx, ".", "go.etcd.io/etcd/server/v3", "etcd"); err != nil {
			return nil, err
		}
	}
	addresses, err := l.freeAddresses(2 * lay.nodes)
	if err != nil {
		return nil, err
	}
	api, peer := addresses[:lay.nodes], addresses[lay.nodes:]
	advertised, err := l.delayed(peer, lay.roundTrip)
	if err != nil {
		return nil, err
	}
	var members []string
	for i, address := range advertised {
		members = append(members, fmt.Sprintf("%d=http://%s", i, address))
	}
	c = &etcdCluster{timeout: 10 * time.Second}
	for i := range lay.nodes {
		dir, err := os.MkdirTemp(l.dir, "etcd-")
		if err != nil {
			return nil, err
		}
		p, err := l.start(dir, l.etcd, "--name", fmt.Sprint(i), "--data-dir", filepath.Join(dir, "data"), "--log-level", "error",
			"--listen-client-urls", "http://"+api[i], "--advertise-client-urls", "http://"+api[i],
			"--listen-peer-urls", "http://"+peer[i], "--initial-advertise-peer-urls", "http://"+advertised[i],
			"--initial-cluster", strings.Join(members, ","))
		if err != nil {
			return nil, err
		}
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{api[i]}, Logger: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		l.cleanups = append(l.cleanups, func() { _ = client.Close() })
		c.nodes, c.clients = append(c.nodes, p), append(c.clients, client)
	}
	_, err = c.leader(ctx)
	return c, err
}

func (c *etcdCluster) node(i int) *process { return c.nodes[i] }

func (c *etcdCluster) at(nodes ...int) store {
	return etcdStore{pickNodes(c.clients, nodes), c.timeout}
}

func (c *etcdCluster) leader(ctx context.Context) (leader int, err error) {
	err = await(ctx, c.nodes, func(ctx context.Context) error {
		leader = -1
		for node, client := range c.clients {
			if _, err := client.Get(ctx, "ready"); err != nil {
				return err
			}
			status, err := client.Status(ctx, client.Endpoints()[0])
			if err != nil {
				return err
			}
			if status.Leader == status.Header.MemberId {
				leader = node
			}
		}
		if leader < 0 {
			return errors.New("etcd has no leader")
		}
		return nil
	})
	return leader, err
}

// An etcdStore keeps a session as one plain key, with no lease. Reads are linearizable.
type etcdStore struct {
	clients []*clientv3.Client
	timeout time.Duration
}

func (s etcdStore) Create(names load.Names) load.Workload { return s.Touch(names, load.InOrder) }

func (s etcdStore) Touch(names load.Names, pick load.Pick) load.Workload {
	return s.workload(func(ctx context.Context, kv clientv3.KV, n int) error {
		_, err := kv.Put(ctx, names.ID(pick(n)), storedValue)
		return err
	})
}

func (s etcdStore) Check(names load.Names, pick load.Pick) load.Workload {
	return s.workload(func(ctx context.Context, kv clientv3.KV, n int) error {
		resp, err := kv.Get(ctx, names.ID(pick(n)))
		if err == nil && resp.Count != 1 {
			return errors.New("a key is missing")
		}
		return err
	})
}

func (s etcdStore) Revoke(names load.Names) load.Workload {
	return s.workload(func(ctx context.Context, kv clientv3.KV, n int) error {
		resp, err := kv.Delete(ctx, names.ID(n))
		if err == nil && resp.Deleted != 1 {
			return errors.New("a key is missing")
		}
		return err
	})
}

func (s etcdStore) workload(do func(context.Context, clientv3.KV, int) error) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) {
		return etcdClient(func(n int) error {
			ctx, cancel := context.WithTimeout(ctx, s.timeout)
			defer cancel()
			return do(ctx, s.clients[i%len(s.clients)], n)
		}), nil
	}
}

type etcdClient func(n int) error

func (c etcdClient) Do(n int) error { return c(n) }
func (etcdClient) Close() error     { return nil }
