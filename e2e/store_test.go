package e2e

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// expectReply is Redis.Want for any goroutine.
func expectReply(r *testkit.Redis, want string, args ...string) error {
	reply, err := r.Try(args...)
	if err == nil && !reply.Is(want) {
		err = fmt.Errorf("%q gave %v, want %s", args, reply, want)
	}
	return err
}

// P10. The reads wait in the node's sockets, so it meets them before it can catch up.
func TestNodeFrozenAcrossAWriteNeverGivesTheOldValue(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Redis: true})
	for _, change := range []string{"overwrite", "logout"} {
		frozen := c.Followers()[0]
		writer := c.Others(frozen)[0].Redis()
		link := writer.Text("DSM.LOGIN", "alice")
		writer.Want("+OK", "SET", "cookie", link, "EX", "3000")
		var readers []*testkit.Redis
		for range 16 {
			readers = append(readers, frozen.Redis())
			readers[len(readers)-1].Want("$"+link, "GET", "cookie")
		}

		frozen.Pause()
		want := "nil"
		if change == "logout" {
			writer.Want(":1", "DSM.LOGOUT", link)
		} else {
			want = "$cart" + link
			writer.Want("+OK", "SET", "cookie", want[1:], "EX", "3000")
		}
		for _, r := range readers {
			testkit.NoError(t, r.Send("GET cookie\r\n"))
		}
		frozen.Resume()
		for _, r := range readers {
			if reply, err := r.Receive(); !reply.Is(want) && !reply.Is("-TRYAGAIN ...") {
				t.Errorf("after the %s, the woken node answered %v, %v", change, reply, err)
			}
		}
		c.WaitHealthy()
		if change == "logout" {
			readers[0].Want("+OK", "SET", "cookie", link, "EX", "3000") // a slow request
		}
		for _, n := range c.Nodes {
			n.Redis().Want(want, "GET", "cookie")
		}
	}
}

func TestLeaderKilledUnderLoadFailsNoCommand(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Redis: true})
	leader := c.Leader()
	link := leader.Redis().Text("DSM.LOGIN", "alice")
	const browsers = 4
	pool := make(chan [2]*testkit.Redis, browsers)
	for range browsers {
		pool <- [2]*testkit.Redis{c.Others(leader)[0].Redis(), c.Others(leader)[1].Redis()}
	}
	load := startTraffic(t, browsers, func(key string) error {
		pair := <-pool
		defer func() { pool <- pair }()
		one, other := pair[0], pair[1]
		return cmp.Or(
			expectReply(one, "+OK", "SET", key, link, "EX", "3000", "NX"),
			expectReply(other, "$"+link, "GET", key),
			expectReply(other, "$dsm_l...", "DSM.LOGIN", key),
			expectReply(other, ":1", "DEL", key),
			expectReply(one, "nil", "GET", key),
		)
	})
	leader.Kill()
	load.flow()
	load.stop()
}

func TestAStoppingNodeAnswersTheCommandUnderWay(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 2, Redis: true})
	witness, stopping, frozen := c.Nodes[0].Redis(), c.Nodes[1], c.Nodes[2]
	idle, busy := stopping.Redis(), stopping.Redis()
	busy.Want("+OK", "SET", "k", "old")

	frozen.Pause() // the write now commits, and then waits out this node's read lease
	testkit.NoError(t, busy.Send("SET k new\r\n"))
	testkit.Eventually(t, func() error { return expectReply(witness, "$new", "GET", "k") })
	stopping.Signal(syscall.SIGTERM)
	busy.WantNext("+OK")
	frozen.Resume()
	if reply, err := idle.Receive(); err == nil {
		t.Errorf("an idle connection got %v", reply)
	}
	if code := stopping.Wait(); code != 0 || strings.Contains(stopping.Log(), "outlasted the drain") {
		t.Errorf("it did not stop cleanly; its exit code is %d", code)
	}
}

func TestANodeThatIsNotReadyNeverAnswersAMiss(t *testing.T) {
	t.Parallel()
	c := testcluster.NewProcesses(t, testcluster.Options{Voters: 1, Replicas: 1, Redis: true})
	early := c.Nodes[1].Start()
	early.WaitLog("serving the store")
	var waiting []*testkit.Redis
	for _, command := range []string{"GET k", "SET k v", "DEL k", "MULTI\r\nGET k\r\nEXEC", "DSM.LOGIN alice", "DSM.LOGOUTALL alice"} {
		r := early.Redis()
		r.Want("+PONG", "PING")
		testkit.NoError(t, r.Send(command+"\r\n"))
		waiting = append(waiting, r)
	}
	for i, r := range waiting {
		if i == 3 {
			r.WantNext("+OK", "+QUEUED")
		}
		r.WantNext("-TRYAGAIN ...")
	}
	c.StartAll()
	waiting[0].Want("+OK", "SET", "k", "served")
}

func TestTheStoreWaitsForFormat2(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Redis: true, Config: "cluster: {max_format: 1}"})
	n := c.Nodes[0]
	r := n.Redis()
	for _, command := range []string{"GET k", "SET k v", "DEL k", "DSM.LOGIN alice"} {
		expectText(t, r.Want("-TRYAGAIN ...", strings.Fields(command)...).Text, "format 2")
	}
	expectText(t, n.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Text(), `"format":1`)

	n.Stop()
	n.Configure("cluster: {max_format: 2}").Start().WaitReady()
	r = n.Redis()
	testkit.Eventually(t, func() error { return expectReply(r, "+OK", "SET", "k", "v") })
}

func TestAFullStoreStillLogsOut(t *testing.T) {
	t.Parallel()
	for cause, config := range map[string]string{
		"quota":  "realms: {default: {quota: {bytes: 1MiB}}}",
		"memory": "node: {max_memory: 80MB}",
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			r := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Redis: true, Config: config}).Nodes[0].Redis()
			link, value := r.Text("DSM.LOGIN", "alice"), strings.Repeat("v", 200<<10)
			r.Want("+OK", "SET", "cookie", link+value)
			r.Want("+OK", "SET", "small", "1")
			for i, size := 0, len(value); size > 1000; i++ {
				if reply := r.Do("SET", fmt.Sprint(i), value[:size]); reply.Is("-OOM ...") {
					expectText(t, reply.Text, cause)
					size /= 4
				} else if !reply.Is("+OK") || i > 1000 {
					t.Fatalf("write %d gave %v", i, reply)
				}
			}

			r.Want("+OK", "MULTI")
			r.Want("+QUEUED", "SET", "more", value)
			r.Want("-OOM ...", "EXEC")
			testkit.NoError(t, r.Send("SET small 2\r\nSET more "+value[:30_000]+"\r\nEXPIRE 0 3000\r\nDEL small\r\n"))
			r.WantNext("+OK", "-OOM ...", ":1", ":1")
			r.Want("$"+link+value, "GET", "cookie")
			r.Want("+OK", "SET", "cookie", value)
			r.Want(":1", "DSM.LOGOUT", link)
			r.Want(":2", "DEL", "0", "cookie")
			testkit.Eventually(t, func() error { return expectReply(r, "+OK", "SET", "more", value) })
		})
	}
}
