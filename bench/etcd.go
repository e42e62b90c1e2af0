package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/dsm-cluster/dsm/internal/load"
)

type etcdCluster struct {
	nodes []*process
	// conns holds each node's connections, which gRPC shares among the clients.
	conns [][]*grpc.ClientConn
	// timeout is the limit of each request. Zero means none, which spares a timer at each end.
	timeout time.Duration
}

const etcdConnections = 4 // to each node

// dialEtcd does without etcd's client library, whose retries and logging cost CPU,
// and with fixed windows, which stop gRPC's probing of the link.
func dialEtcd(address string) (*grpc.ClientConn, error) {
	const window = 4 << 20
	return grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDisableRetry(),
		grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window))
}

// startEtcd starts etcd with its defaults: fsync on, and no TLS or auth.
func (l *lab) startEtcd(ctx context.Context, lay layout) (c *etcdCluster, err error) {
	if l.etcd == "" {
		if l.etcd, err = l.build(ctx, ".", "etcd", "build", "go.etcd.io/etcd/server/v3"); err != nil {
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
	c = &etcdCluster{}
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
		conns := make([]*grpc.ClientConn, etcdConnections)
		for j := range conns {
			if conns[j], err = dialEtcd(api[i]); err != nil {
				return nil, err
			}
			l.cleanups = append(l.cleanups, func() { _ = conns[j].Close() })
		}
		c.nodes, c.conns = append(c.nodes, p), append(c.conns, conns)
	}
	_, err = c.leader(ctx)
	return c, err
}

func (c *etcdCluster) node(i int) *process   { return c.nodes[i] }
func (c *etcdCluster) at(nodes ...int) store { return c.over(1, nodes...) }

// over is at with a number of connections to each node.
func (c *etcdCluster) over(connections int, nodes ...int) store {
	s := etcdStore{timeout: c.timeout}
	for _, conns := range pickNodes(c.conns, nodes) {
		for _, conn := range conns[:connections] {
			s.clients = append(s.clients, pb.NewKVClient(conn))
		}
	}
	return s
}

// ways lists the ways to load the cluster of which one is likely to be its best.
func (c *etcdCluster) ways(ctx context.Context) ([]way[store], error) {
	leader, err := c.leader(ctx)
	return []way[store]{
		{"at all nodes", c.at()},
		{"at its leader", c.at(leader)},
		{fmt.Sprintf("at its leader, over %d connections", etcdConnections), c.over(etcdConnections, leader)},
	}, err
}

func (c *etcdCluster) leader(ctx context.Context) (leader int, err error) {
	err = await(ctx, c.nodes, func(ctx context.Context) error {
		leader = -1
		for node, conns := range c.conns {
			conns[0].ResetConnectBackoff()
			if _, err := pb.NewKVClient(conns[0]).Range(ctx, &pb.RangeRequest{Key: []byte("ready")}); err != nil {
				return err
			}
			status, err := pb.NewMaintenanceClient(conns[0]).Status(ctx, &pb.StatusRequest{})
			if err != nil {
				return err
			}
			if status.GetLeader() == status.GetHeader().GetMemberId() {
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
	clients []pb.KVClient
	timeout time.Duration
}

var errMissingKey = errors.New("a key is missing")

func (s etcdStore) Create(names load.Names) load.Workload { return s.Touch(names, load.InOrder) }

func (s etcdStore) Touch(names load.Names, pick load.Pick) load.Workload {
	return s.workload(names, pick, func(ctx context.Context, kv pb.KVClient, key []byte) error {
		_, err := kv.Put(ctx, &pb.PutRequest{Key: key, Value: key[:subjectBytes]})
		return err
	})
}

func (s etcdStore) Check(names load.Names, pick load.Pick) load.Workload {
	return s.workload(names, pick, func(ctx context.Context, kv pb.KVClient, key []byte) error {
		resp, err := kv.Range(ctx, &pb.RangeRequest{Key: key})
		if err == nil && resp.GetCount() != 1 {
			return errMissingKey
		}
		return err
	})
}

func (s etcdStore) Revoke(names load.Names) load.Workload {
	return s.workload(names, load.InOrder, func(ctx context.Context, kv pb.KVClient, key []byte) error {
		resp, err := kv.DeleteRange(ctx, &pb.DeleteRangeRequest{Key: key})
		if err == nil && resp.GetDeleted() != 1 {
			return errMissingKey
		}
		return err
	})
}

func (s etcdStore) workload(names load.Names, pick load.Pick, do func(context.Context, pb.KVClient, []byte) error) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) {
		kv, key := s.clients[i%len(s.clients)], []byte(nil)
		return etcdClient(func(n int) error {
			key = names.AppendID(key[:0], pick(n))
			if s.timeout == 0 {
				return do(ctx, kv, key)
			}
			ctx, cancel := context.WithTimeout(ctx, s.timeout)
			defer cancel()
			return do(ctx, kv, key)
		}), nil
	}
}

type etcdClient func(n int) error

func (c etcdClient) Do(n int) error { return c(n) }
func (etcdClient) Close() error     { return nil }
