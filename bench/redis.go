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

// A redisCluster is a primary and its replicas. Reads are spread over all of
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
		_, err := load.Complete(ctx, load.Plan{Clients: 1, Count: 1}, c.workload(1, func(r *redisClient, _ int) error {
			r.command("SET", "settled", "")
			r.command("WAIT", fmt.Sprint(replicas), "100")
			return r.exchange(0, replicas)
		}))
		return err
	})
}

func (c *redisCluster) Create(names load.Names) load.Workload { return c.Touch(names, load.InOrder) }

func (c *redisCluster) Touch(names load.Names, pick load.Pick) load.Workload {
	return c.workload(1, func(r *redisClient, n int) error {
		r.command("SET", names.ID(pick(n)), storedValue, "EX", "86400")
		r.command("WAIT", "1", "0")
		return r.exchange(0, 1)
	})
}

func (c *redisCluster) Revoke(names load.Names) load.Workload {
	return c.workload(1, func(r *redisClient, n int) error {
		r.command("DEL", names.ID(n))
		r.command("WAIT", "1", "0")
		return r.exchange(1, 1)
	})
}

func (c *redisCluster) Check(names load.Names, pick load.Pick) load.Workload {
	return c.read("GET", names, pick, 1)
}

func (c *redisCluster) read(command string, names load.Names, pick load.Pick, keys int) load.Workload {
	return c.workload(len(c.addresses), func(r *redisClient, n int) error {
		r.begin(1 + keys)
		r.word([]byte(command))
		for i := range keys {
			r.scratch = names.AppendID(r.scratch[:0], pick(n*keys+i))
			r.word(r.scratch)
		}
		return r.exchange(keys)
	})
}

// createIndexed keeps what DSM keeps: a hash for each session, and a set for each subject.
func (c *redisCluster) createIndexed(names load.Names) load.Workload {
	const millis = "1893456000000"
	return c.workload(1, func(r *redisClient, n int) error {
		id, subject := names.ID(n), names.Subject(n)
		r.command("HSET", id, "subject", subject, "created", millis, "expiry", millis, "active", millis, "issuer", "bench")
		r.command("EXPIRE", id, "86400")
		r.command("SADD", subject, id)
		return r.exchange(1, 1, 1)
	})
}

// workload spreads clients over the first nodes.
func (c *redisCluster) workload(nodes int, do func(*redisClient, int) error) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) { return dialRedis(ctx, c.addresses[i%nodes], do) }
}
