package stores

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

var (
	seed   = flag.Uint64("seed", 1, "of the commands that are sent to both DSM and Redis")
	rounds = flag.Int("rounds", 150, "of those commands, each on new keys")
)

const (
	pipelinesPerRound = 25
	// clockSlack covers how far consensus time is from the machine's clock, and a TTL's rounding.
	clockSlack = 2 * time.Second
)

// A pair is a connection to one node and its twin to Redis, in the same protocol and database.
type pair struct {
	node       int
	dsm, redis *testkit.Redis
	database   string
}

type place struct{ database, key string }

// A comparison sends commands to both servers, and ends the test where they differ.
type comparison struct {
	t     *testing.T
	pairs []*pair
	keys  map[place]*lag
	// slowest is the longest that the two have taken over one pipeline, and so bounds how
	// much later a relative expiry can be at Redis.
	slowest time.Duration
	history []string // of this round
	// These count the replies, and the TTLs that were let pass as lag.
	replies, lagged int
}

func TestRandomCommandsGetTheRepliesOfRedis(t *testing.T) {
	c := newComparison(t)
	g := generator{Rand: rand.New(rand.NewPCG(*seed, 0)), began: time.Now()}
	for round := range *rounds {
		keys := []string{fmt.Sprint("key", round), fmt.Sprint("\x00\r\n", round), fmt.Sprint(round, strings.Repeat("k", 1000))}
		// Some rounds keep to one node, where less may differ.
		pairs := pick(g, c.pairs, c.pairs, c.pairs[2*(round%3):][:2])
		c.history, g.idle = nil, g.IntN(3) == 0
		for range pipelinesPerRound {
			c.compare(pick(g, pairs...), g.pipeline(keys), keys)
		}
	}
	for _, p := range c.pairs {
		c.awaitSettled(p)
	}
	t.Logf("seed %d: %d replies, of which %d were TTLs that lagged", *seed, c.replies, c.lagged)
}

func newComparison(t *testing.T) *comparison {
	address := testkit.ReservePorts(t).Next()
	launch(t, nil, "redis-server", "--bind", "127.0.0.1", "--port", portOf(address), "--save", "", "--dir", t.TempDir())
	cluster := testcluster.StartProcesses(t, testcluster.Options{Redis: true})
	awaitListener(t, address)
	c := &comparison{t: t, keys: make(map[place]*lag)}
	for i, node := range cluster.Nodes {
		for _, protocol := range []string{"2", "3"} {
			p := &pair{node: i, dsm: node.Redis(), redis: testkit.DialRedis(t, address), database: "0"}
			if got, want := p.dsm.Do("HELLO", protocol), p.redis.Do("HELLO", protocol); got.Kind != want.Kind || got.Field("proto") != protocol {
				t.Fatalf("HELLO %s: got %v, and Redis gives %v", protocol, got, want)
			}
			c.pairs = append(c.pairs, p)
		}
	}
	return c
}

// compare sends DSM the whole pipeline at once, and Redis one command at a time.
func (c *comparison) compare(p *pair, pipeline []unit, keys []string) {
	began := time.Now()
	var raw strings.Builder
	for _, command := range slices.Concat(pipeline...) {
		raw.WriteString(testkit.RedisCommand(command...))
	}
	testkit.NoError(c.t, p.dsm.Send(raw.String()))
	for _, u := range pipeline {
		var did effect
		var queued unit
		for _, command := range u {
			got, err := p.dsm.Receive()
			testkit.NoError(c.t, err)
			want := p.redis.Do(command...)
			c.slowest = max(c.slowest, time.Since(began))
			c.history = append(c.history, fmt.Sprintf("node %d, database %s: %.24q: %.60q", p.node, p.database, command, got.String()))
			switch {
			case want.Is("+QUEUED") && got.Is("+QUEUED"):
				queued = append(queued, command)
			case want.Kind == '*' && got.Kind == '*' && len(got.Items) == len(want.Items):
				for i, command := range queued {
					c.judge(p, command, got.Items[i], want.Items[i], &did)
				}
			default:
				c.judge(p, command, got, want, &did)
			}
		}
		c.follow(p, u, keys, did)
	}
}

// judge compares one command's replies, and adds to what its unit did.
func (c *comparison) judge(p *pair, command []string, got, want testkit.Reply, did *effect) {
	c.replies++
	name := strings.ToUpper(command[0])
	same := got.String() == want.String() && got.Null == want.Null
	switch {
	case name == "NOSUCH": // after its name, Redis lists the arguments and DSM gives a hint
		prefix := "-ERR unknown command '" + command[0] + "'..."
		same = got.Is(prefix) && want.Is(prefix)
	case name == "SELECT" && want.Is("+OK"):
		p.database = command[1]
	case (name == "TTL" || name == "PTTL") && hasExpiry(got) && hasExpiry(want):
		if same = c.isAmong(expiryOf(name, got), expiryOf(name, want)); !same && !did.gaveExpiry {
			same = c.isAmong(expiryOf(name, got), c.lagOf(p, command[1]).shown()...)
			c.lagged++
		}
	}
	if !same {
		c.t.Fatalf("seed %d: %.24q got %.200q, and Redis gives %.200q. The round so far:\n%s",
			*seed, command, got.String(), want.String(), strings.Join(c.history, "\n"))
	}
	did.add(command, want)
}

func hasExpiry(ttl testkit.Reply) bool { return ttl.Kind == ':' && ttl.Text[0] != '-' }

// expiryOf turns a fresh reply of TTL or PTTL into Unix milliseconds.
func expiryOf(name string, ttl testkit.Reply) int64 {
	left, _ := strconv.ParseInt(ttl.Text, 10, 64) // zero matches no expiry
	if name == "TTL" {
		left *= 1000
	}
	return time.Now().UnixMilli() + left
}

// slack counts slowest twice: for the write that gave an expiry, and the read that shows it.
func (c *comparison) slack() int64 { return (clockSlack + 2*c.slowest).Milliseconds() }

func (c *comparison) isAmong(expires int64, allowed ...int64) bool {
	return slices.ContainsFunc(allowed, func(other int64) bool { return max(expires-other, other-expires) <= c.slack() })
}

func (c *comparison) lagOf(p *pair, key string) *lag {
	at := place{p.database, key}
	if c.keys[at] == nil {
		c.keys[at] = &lag{keyState: keyState{expires: -2}, committed: []int64{-2}}
	}
	return c.keys[at]
}

// follow asks Redis what a unit has left under the keys that it names.
func (c *comparison) follow(p *pair, u unit, keys []string, did effect) {
	for _, key := range keys {
		if slices.Contains(slices.Concat(u...), key) {
			expires, err := strconv.ParseInt(p.redis.Want(":...", "PEXPIRETIME", key).Text, 10, 64)
			testkit.NoError(c.t, err)
			c.lagOf(p, key).follow(p.node, did, keyState{value: p.redis.Do("GET", key).Text, expires: expires}, c.slack())
		}
	}
}

// awaitSettled shows that lag ends: each key has Redis's bytes, and comes to its last expiry.
func (c *comparison) awaitSettled(p *pair) {
	for at, l := range c.keys {
		p.dsm.Want("+OK", "SELECT", at.database)
		if got := p.dsm.Do("GET", at.key); got.Text != l.value {
			c.t.Fatalf("seed %d: %.24q ends as %.60q, and at Redis as %.60q", *seed, at, got.Text, l.value)
		}
		testkit.Eventually(c.t, func() error {
			got := p.dsm.Do("PTTL", at.key)
			if got.Is(fmt.Sprint(":", l.expires)) || hasExpiry(got) && c.isAmong(expiryOf("PTTL", got), l.settled(c.slack())...) {
				return nil
			}
			return fmt.Errorf("seed %d: %.24q ends at %d (%v), want one of %v", *seed, at, expiryOf("PTTL", got), got, l.settled(c.slack()))
		})
	}
}
