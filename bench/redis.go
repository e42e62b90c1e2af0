package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"

	"github.com/dsm-cluster/dsm/internal/load"
)

// A redisCluster is a primary and its replicas. Reads may go to any of
// them, though a replica promises nothing about how stale it is.
type redisCluster struct {
	nodes     []*process
	addresses []string // the primary's first
}

func installRedis(ctx context.Context) error {
	if _, err := exec.LookPath("redis-server"); err == nil {
		return nil
	}
	log.Print("installing the package redis-server")
	args := []string{"sh", "-c", "apt-get update -q && DEBIAN_FRONTEND=noninteractive apt-get install -qy redis-server"}
	if os.Geteuid() != 0 {
		args = append([]string{"sudo"}, args...)
	}
	return runLoudly(exec.CommandContext(ctx, args[0], args[1:]...))
}

func (l *lab) startRedis(ctx context.Context, nodes int) (*redisCluster, error) {
	if err := installRedis(ctx); err != nil {
		return nil, err
	}
	addresses, err := l.freeAddresses(nodes)
	if err != nil {
		return nil, err
	}
	c := &redisCluster{addresses: addresses}
	host, primaryPort, _ := net.SplitHostPort(addresses[0])
	for i, address := range addresses {
		dir, err := os.MkdirTemp(l.dir, "redis-")
		if err != nil {
			return nil, err
		}
		_, port, _ := net.SplitHostPort(address)
		args := []string{
			"redis-server", "--bind", host, "--port", port, "--dir", dir, "--save", "",
			"--appendonly", "yes", "--appendfsync", "always", "--repl-diskless-sync-delay", "0",
			"--auto-aof-rewrite-percentage", "0", // or it would fork during a measurement
		}
		if i > 0 {
			args = append(args, "--replicaof", host, primaryPort)
		}
		p, err := l.start(dir, args...)
		if err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, p)
	}
	return c, c.settle(ctx)
}

// settle waits until every replica has every write.
func (c *redisCluster) settle(ctx context.Context) error {
	replicas := len(c.addresses) - 1
	return await(ctx, c.nodes, func(ctx context.Context) error {
		_, err := load.Complete(ctx, load.Plan{Clients: 1, Count: 1}, c.primary().workload(func(r *redisClient, _ int) error {
			r.command("SET", "settled", "")
			r.command("WAIT", fmt.Sprint(replicas), "100")
			return r.exchange(0, replicas)
		}))
		return err
	})
}

// primary is the way to write: each write waits for a replica, if there is one.
func (c *redisCluster) primary() respServers {
	return respServers{addresses: c.addresses[:1], wait: len(c.addresses) > 1}
}

// readWays lists the ways to read from the cluster.
func (c *redisCluster) readWays() []way[respServers] {
	return []way[respServers]{{"at its primary", c.primary()}, {"at all nodes", respServers{addresses: c.addresses}}}
}

// A redisStore keeps a session as one string.
type redisStore struct{ respServers }

func (s redisStore) Create(names load.Names) load.Workload { return s.Touch(names, load.InOrder) }

func (s redisStore) Touch(names load.Names, pick load.Pick) load.Workload {
	return s.workload(func(r *redisClient, n int) error {
		r.scratch = names.AppendID(r.scratch[:0], pick(n))
		r.set(r.scratch, r.scratch[:subjectBytes])
		return r.exchangeWrites(1, 0)
	})
}

func (s redisStore) Revoke(names load.Names) load.Workload {
	return s.workload(func(r *redisClient, n int) error {
		r.begin("DEL", 1)
		r.key(names, n)
		return r.exchangeWrites(1, 1)
	})
}

func (s redisStore) Check(names load.Names, pick load.Pick) load.Workload {
	return s.get(names, pick, 1, subjectBytes)
}

func (s redisStore) checkMany(names load.Names, pick load.Pick, keys int) load.Workload {
	return s.workload(func(r *redisClient, n int) error {
		r.begin("MGET", keys)
		for i := range keys {
			r.key(names, pick(n*keys+i))
		}
		return r.exchange(keys * subjectBytes)
	})
}

// createIndexed keeps what DSM keeps: a hash for each session, and a set for each subject.
func (s redisStore) createIndexed(names load.Names) load.Workload {
	const millis = "1893456000000"
	return s.workload(func(r *redisClient, n int) error {
		id, subject := names.ID(n), names.Subject(n)
		r.command("HSET", id, "subject", subject, "created", millis, "expiry", millis, "active", millis, "issuer", "bench")
		r.command("EXPIRE", id, "86400")
		r.command("SADD", subject, id)
		return r.exchange(1, 1, 1)
	})
}
