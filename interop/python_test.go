package interop

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const pythonExample = "../examples/python-cache"

func TestPythonExamplesAreLintedAndTypeChecked(t *testing.T) {
	const sharedLogin = "../examples/shared-login"
	for _, command := range [][]string{
		{"flake8", "--max-line-length=120", "--max-complexity=10", pythonExample, sharedLogin, "stores/testdata"},
		// Only Debian's Python has Flask.
		{"mypy", "--strict", "--python-version=3.10", "--python-executable=/usr/bin/python3", "--cache-dir=" + t.TempDir(), pythonExample, sharedLogin},
	} {
		if out, err := testcluster.Command(t.Context(), command[0], nil, command[1:]...).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", command[0], err, out)
		}
	}
}

// A pythonCache is the example's program. Its first node is down, and it reaches the
// second through a link that the test controls.
type pythonCache struct {
	t       *testing.T
	root    testkit.Caller // goes round the link
	input   io.WriteCloser
	answers *bufio.Scanner
	end     func()

	node     atomic.Pointer[url.URL]
	cut      atomic.Bool            // answers vanish, as in a partition
	calls    atomic.Int64           // about one session
	onAnswer atomic.Pointer[func()] // runs once, before an answer about the session "s" is passed on
	cursor   atomic.Pointer[string] // of the latest poll
}

func startPythonCache(t *testing.T, flags ...string) *pythonCache {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	p := &pythonCache{t: t}
	p.useNode(c.Nodes[0])
	link := httptest.NewServer(p.link())
	t.Cleanup(link.Close)

	env := append(c.CLIEnv(), "DSM_URL=http://"+testkit.ReservePorts(t).Next()+","+link.URL)
	// -S leaves only the standard library.
	cmd := testcluster.Command(context.Background(), "python3", env, append([]string{"-B", "-S", pythonExample + "/main.py"}, flags...)...)
	var log bytes.Buffer
	cmd.Stderr = &log
	output, err := cmd.StdoutPipe()
	testkit.NoError(t, err)
	p.input, err = cmd.StdinPipe()
	testkit.NoError(t, err)
	p.answers = bufio.NewScanner(output)
	testkit.NoError(t, cmd.Start())
	p.end = sync.OnceFunc(func() {
		p.input.Close()
		if err := cmd.Wait(); err != nil || t.Failed() || strings.Contains(log.String(), "Traceback") {
			t.Errorf("the program ended with %v:\n%s", err, &log)
		}
	})
	t.Cleanup(p.end)
	return p
}

func (p *pythonCache) useNode(n *testcluster.Node) {
	target, err := url.Parse(n.URL)
	testkit.NoError(p.t, err)
	p.root = n.Root()
	p.node.Store(target)
}

func (p *pythonCache) link() http.Handler {
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			if r.SetURL(p.node.Load()); r.In.URL.Path == "/expiry/" {
				p.cursor.Store(new(r.In.URL.Query().Get("after")))
			}
		},
		ModifyResponse: func(answer *http.Response) error {
			if strings.HasPrefix(answer.Request.URL.Path, "/session/") {
				p.calls.Add(1)
			}
			if answer.Request.URL.Path == "/session/s" {
				if hook := p.onAnswer.Swap(nil); hook != nil {
					(*hook)()
				}
			}
			if p.cut.Load() {
				<-answer.Request.Context().Done()
			}
			return answer.Request.Context().Err()
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
}

func (p *pythonCache) send(line string) {
	p.t.Helper()
	_, err := fmt.Fprintln(p.input, line)
	testkit.NoError(p.t, err)
}

func (p *pythonCache) receive() string {
	p.t.Helper()
	if !p.answers.Scan() {
		p.t.Fatal("the program has ended")
	}
	return p.answers.Text()
}

func (p *pythonCache) ask(line string) string {
	p.t.Helper()
	p.send(line)
	return p.receive()
}

func (p *pythonCache) await(line, want string) {
	p.t.Helper()
	testkit.Eventually(p.t, func() error {
		if got := p.ask(line); got != want {
			return fmt.Errorf("%s gives %s, want %s", line, got, want)
		}
		return nil
	})
}

// remembers waits until the answer comes with no call.
func (p *pythonCache) remembers(line, want string) {
	p.t.Helper()
	testkit.Eventually(p.t, func() error {
		before := p.calls.Load()
		if got := p.ask(line); got != want || p.calls.Load() != before {
			return fmt.Errorf("%s gives %s after %d calls, want %s from memory", line, got, p.calls.Load()-before, want)
		}
		return nil
	})
}

func (p *pythonCache) create(id, body string) {
	p.t.Helper()
	p.root.Must(http.StatusCreated, http.MethodPut, "/session/"+url.PathEscape(id), body)
}

func (p *pythonCache) revoke(id string) {
	p.t.Helper()
	p.root.Must(http.StatusOK, http.MethodDelete, "/session/"+url.PathEscape(id), "")
}

func TestPythonCacheFollowsRevocationsAndDeadlines(t *testing.T) {
	p := startPythonCache(t)
	const id = "a/b;c é?"
	p.create(id, "{}")
	p.remembers("check "+id, "active")
	p.revoke(id)
	p.remembers("check "+id, "revoked")
	for _, junk := range []string{"", "..", "\u00a0", "a\tb", strings.Repeat("é", 129)} {
		p.remembers("touch "+junk, "not_found")
	}
	p.await("check unknown", "not_found")

	p.create("brief", `{"max_lifetime": 2}`)
	p.ask("check brief")
	p.root.Await(http.StatusGone, http.MethodGet, "/session/brief", "")
	if got := p.ask("check brief"); got == "active" {
		t.Error("a session is admitted after its deadline")
	}
}

func TestPythonCacheStopsAdmittingWithinItsBoundWhenCutOff(t *testing.T) {
	const bound = 2 * time.Second
	p := startPythonCache(t, "--max-staleness=2")
	p.create("s", "{}")
	p.remembers("check s", "active")
	p.cut.Store(true)
	p.revoke("s")
	for acknowledged := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		age := time.Since(acknowledged) // before the check, so that a slow machine cannot fail it
		got := p.ask("check s")
		if got == "unavailable" {
			break
		}
		if got != "active" || age > bound {
			t.Fatalf("%v after the revocation, the check gives %s", age, got)
		}
	}
	p.cut.Store(false)
	p.remembers("check s", "revoked")
}

func TestPythonCacheLetsTheFeedWinOverALateAnswer(t *testing.T) {
	// With room for one, the second revocation pushes the first off the list.
	for _, room := range []string{"1", "10"} {
		t.Run("room for "+room, func(t *testing.T) {
			p := startPythonCache(t, "--max-sessions="+room)
			p.create("s", "{}")
			p.create("other", "{}")
			p.remembers("check other", "active")
			held, release := make(chan struct{}), make(chan struct{})
			pass := sync.OnceFunc(func() { close(release) })
			defer pass()
			p.onAnswer.Store(new(func() { close(held); <-release }))
			p.send("check s")
			<-held
			p.revoke("s")
			p.revoke("other")
			end := p.root.Must(http.StatusOK, http.MethodGet, "/expiry/", "").Field("cursor")
			testkit.Eventually(t, func() error {
				if at := *p.cursor.Load(); at != end {
					return fmt.Errorf("it has read the feed to %s of %s", at, end)
				}
				return nil
			})
			pass()
			if got := p.receive(); got == "active" && room != "1" {
				t.Error("the answer wins over the list")
			}
			p.await("check s", "revoked")
		})
	}
}

func TestPythonCacheReportsActivity(t *testing.T) {
	p := startPythonCache(t)
	p.create("s", `{"inactivity_window": "1h"}`)
	activity := func() string {
		return p.root.Must(http.StatusOK, http.MethodGet, "/records/s", "").Field("last_activity")
	}
	created := activity()
	p.remembers("check s", "active")
	if activity() != created {
		t.Error("a check counted as activity")
	}
	p.remembers("touch s", "active")
	testkit.Eventually(t, func() error {
		if at := activity(); at == created {
			return fmt.Errorf("the last activity is still %s", at)
		}
		return nil
	})

	// The next report is not due for 30 s, but is made at the end.
	reported := activity()
	p.remembers("touch s", "active")
	if p.end(); activity() == reported {
		t.Error("the last activity was lost")
	}
}

func TestPythonCacheReportsAtOnceNearTheDeadline(t *testing.T) {
	p := startPythonCache(t)
	p.create("first", "{}")
	p.remembers("check first", "active")
	p.create("s", `{"inactivity_window": 8}`)
	p.ask("check s")
	time.Sleep(4 * time.Second) // half the window
	before := p.calls.Load()
	if got := p.ask("touch s"); got == "active" && p.calls.Load() == before {
		t.Error("activity in the second half of the window was left for later")
	}
}

func TestPythonCacheForgetsEverythingAfterARestore(t *testing.T) {
	p := startPythonCache(t)
	backup := p.root.Must(http.StatusOK, http.MethodGet, "/admin/backup", "").Text()
	p.create("s", "{}")
	p.remembers("check s", "active")

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	restored.Nodes[0].Root().Must(http.StatusOK, http.MethodPost, "/admin/restore", backup)
	restored.WaitHealthy()
	p.useNode(restored.Nodes[0])
	p.await("check s", "not_found")
	p.create("later", "{}")
	p.remembers("check later", "active")
}
