package resp_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/resp"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// piped is a server with no store, whose connections are in memory so that tests can use fake time.
type piped struct {
	*resp.Server
	t        *testing.T
	conns    *fair.Conns
	auth     *auth.Authenticator
	arrivals chan net.Conn
	closed   chan struct{}
	closing  sync.Once
}

func (p *piped) Accept() (net.Conn, error) {
	select {
	case conn := <-p.arrivals:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *piped) Addr() net.Addr { return &net.UnixAddr{Name: "pipe"} }

func (p *piped) Close() error {
	p.closing.Do(func() { close(p.closed) })
	return nil
}

func inFakeTime(t *testing.T, test func(t *testing.T, p *piped)) {
	cfg, err := config.Parse([]byte(`
cluster: {secret: a-cluster-secret-0123456789-0123456789}
realms:
  default: {clients: [{id: app, secret: a-guessable-secret, scopes: [session/store]}]}
  other: {clients: [{id: noisy, secret: a-guessable-secret, scopes: [session/store]}]}`))
	testkit.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		current, log := func() *config.Config { return cfg }, slog.New(slog.NewTextHandler(t.Output(), nil))
		p := &piped{
			t: t, arrivals: make(chan net.Conn), closed: make(chan struct{}),
			conns: fair.NewConns(fair.ConnLimits{Conns: 32, Bytes: 1 << 20, ReadCost: 12, MaxRead: 68 << 10}),
			auth:  auth.New(current, nil, log),
		}
		p.Server = resp.NewServer(resp.Config{Auth: p.auth, Config: current, Conns: p.conns, Logger: log, Observe: func(string, time.Duration) {}})
		served := make(chan error, 1)
		go func() { served <- p.Serve(p) }()
		t.Cleanup(func() {
			testkit.NoError(t, errors.Join(p.Shutdown(context.Background()), <-served))
			if stats := p.conns.Stats(); stats.Open != 0 || stats.Bytes != 0 {
				t.Errorf("still counted after the shutdown: %+v", stats)
			}
		})
		test(t, p)
	})
}

// dial signs in as client, unless that is empty.
func (p *piped) dial(client string) *testkit.Redis {
	near, far := net.Pipe()
	p.arrivals <- far
	r := testkit.NewRedis(p.t, near)
	if client != "" {
		r.Want("+OK", "AUTH", client, "a-guessable-secret")
	}
	return r
}

// wantDrop lets time pass, and expects the server to end its only connection after limit and within the next two seconds.
func (p *piped) wantDrop(limit time.Duration, cause string) {
	p.t.Helper()
	time.Sleep(limit - time.Millisecond)
	if p.Stats().Open != 1 {
		p.t.Errorf("it was closed before %v", limit)
	}
	time.Sleep(2 * time.Second)
	if stats := p.Stats(); stats.Open != 0 || stats.Dropped[cause] != 1 {
		p.t.Errorf("after %v: %+v", limit, stats)
	}
}

func wantClosed(t *testing.T, r *testkit.Redis) {
	t.Helper()
	if reply, err := r.Receive(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v, %v; want the end of the connection", reply, err)
	}
}

func TestAStrangerCannotKeepAConnectionByTalking(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r := p.dial("")
		time.Sleep(resp.SignInLimit / 2)
		r.Want("-NOAUTH Authentication required.", "PING")
		p.wantDrop(resp.SignInLimit/2, "unauthenticated")
	})
}

func TestAnIdleClientStaysUsable(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r := p.dial("app")
		for range 2 {
			time.Sleep(24 * time.Hour)
			testkit.NoError(t, errors.Join(r.Send("PI"), r.Send("NG\r\n")))
			r.WantNext("+PONG")
		}
	})
}

func TestACommandCannotBeDrawnOut(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r := p.dial("app")
		testkit.NoError(t, r.Send("PI"))
		for range 3 { // each has its own time
			time.Sleep(resp.CommandLimit - time.Second)
			testkit.NoError(t, r.Send("NG\r\nPI"))
			r.WantNext("+PONG")
		}
		time.Sleep(resp.CommandLimit / 2)
		testkit.NoError(t, r.Send("N"))
		p.wantDrop(resp.CommandLimit/2, "unfinished")
	})
}

func TestAClientThatNeverReadsIsClosed(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		testkit.NoError(t, p.dial("app").Send("PING\r\n"))
		p.wantDrop(resp.ReplyLimit, "unread")
	})
}

func TestGuessesMeetTheBrakeOfTheHTTPAPI(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r, start := p.dial(""), time.Now()
		for range 5 {
			_, _ = p.auth.Login(t.Context(), auth.Credentials{ID: "app", Secret: "guess"})
			r.Want("-WRONGPASS ...", "AUTH", "app:guess")
		}
		if time.Since(start) > 0 {
			t.Error("the first guesses waited")
		}
		r.Want("-TRYAGAIN too many wrong secrets...", "HELLO", "3", "AUTH", "app", "guess")
		waited := time.Since(start)
		r.Want("+OK", "AUTH", "app", "a-guessable-secret")
		if waited == 0 || time.Since(start) == waited {
			t.Errorf("a wrong secret waited %v, and the right one %v", waited, time.Since(start)-waited)
		}
	})
}

func TestPipelinedGuessesDoNotOutlastAStrangersTime(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r := p.dial("")
		testkit.NoError(t, r.Send(strings.Repeat("AUTH app x\n", 300)))
		go func() { _, _ = io.Copy(io.Discard, r.Conn) }()
		p.wantDrop(resp.SignInLimit, "unauthenticated")
	})
}

func TestAFailureIsReportedAtOnceAndEndsTheWorkOfAClientThatHasLeft(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r, start := p.dial("app"), time.Now()
		testkit.NoError(t, r.Send(strings.Repeat("AUTH app x\n", 300)))
		r.WantNext(append(slices.Repeat([]string{"-WRONGPASS ..."}, 10), "-TRYAGAIN ...")...)
		r.Conn.Close()
		time.Sleep(time.Second)
		if open := p.Stats().Open; open != 0 || time.Since(start) > 2*time.Second {
			t.Errorf("%d connections are served after %v", open, time.Since(start))
		}
	})
}

func TestAFloodOfConnectionsCostsOnlyWhoeverMakesIt(t *testing.T) {
	for _, flooder := range []string{"", "noisy"} {
		inFakeTime(t, func(t *testing.T, p *piped) {
			pooled := p.dial("app")
			for range 200 {
				p.dial(flooder)
			}
			pooled.Want("+PONG", "PING")
			p.dial("app").Want("+PONG", "PING")
			if stats := p.conns.Stats(); stats.Open > stats.Limits.Conns || stats.Cuts == 0 {
				t.Errorf("after a flood by %q: %+v", flooder, stats)
			}
		})
	}
}

func TestHoardedMemoryCostsOnlyWhoeverHoardsIt(t *testing.T) {
	value := strings.Repeat("v", 200<<10)
	echo := testkit.RedisCommand("ECHO", value)
	for name, hoard := range map[string]func(*testkit.Redis){
		"unfinished commands": func(r *testkit.Redis) { _ = r.Send(echo[:len(echo)-1]) },
		"unread replies":      func(r *testkit.Redis) { _ = r.Send(echo) },
		"open transactions": func(r *testkit.Redis) {
			_, _ = r.Try("MULTI")
			_, _ = r.Try("SET", "k", value)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, p *piped) {
				honest := p.dial("app")
				testkit.NoError(t, honest.Send(echo[:100]))
				for range 20 {
					hoard(p.dial("noisy"))
					time.Sleep(300 * time.Millisecond)
				}
				if stats := p.conns.Stats(); stats.Bytes > stats.Limits.Bytes || stats.Open > 6 {
					t.Errorf("%+v", stats)
				}
				testkit.NoError(t, honest.Send(echo[100:]))
				honest.WantNext("$" + value)
			})
		})
	}
}

func TestAnIdleConnectionGivesItsMemoryBack(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		p.dial("app").Want("$v...", "ECHO", strings.Repeat("v", 200<<10))
		if synctest.Wait(); p.conns.Stats().Bytes != 0 {
			t.Errorf("%+v", p.conns.Stats())
		}
	})
}

func TestShutdownFinishesWhatHasBegun(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		idle, stranger, sending, stalled, inMulti := p.dial("app"), p.dial(""), p.dial("app"), p.dial("app"), p.dial("app")
		testkit.NoError(t, errors.Join(sending.Send("PI"), stalled.Send("PI")))
		inMulti.Want("+OK", "MULTI")
		start, stopped := time.Now(), make(chan error, 1)
		go func() { stopped <- p.Shutdown(t.Context()) }()
		wantClosed(t, idle)
		wantClosed(t, stranger)
		if time.Since(start) > 0 {
			t.Error("idle connections were not closed at once")
		}
		time.Sleep(resp.StoppingLimit / 2)
		testkit.NoError(t, sending.Send("NG\r\n"))
		sending.WantNext("+PONG")
		inMulti.Want("+QUEUED", "PING")
		inMulti.Want("[+PONG]", "EXEC")
		wantClosed(t, stalled)
		if err := <-stopped; err != nil || time.Since(start) != resp.StoppingLimit {
			t.Errorf("Shutdown gave %v after %v", err, time.Since(start))
		}
	})
}

func TestShutdownCutsOffWhatOutlastsIt(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		testkit.NoError(t, p.dial("app").Send("PING\r\n"))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		if err := p.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Second {
			t.Errorf("Shutdown gave %v after %v", err, time.Since(start))
		}
	})
}

// A pipe hands over each write by itself, so one read shows how many there were.
func TestABurstIsAnsweredInOneWrite(t *testing.T) {
	inFakeTime(t, func(t *testing.T, p *piped) {
		r := p.dial("")
		testkit.NoError(t, r.Send("AUTH app a-guessable-secret\r\nSELECT 1\r\n"+strings.Repeat("PING\r\n", 100)))
		got := make([]byte, 4096)
		n, err := r.Conn.Read(got)
		if want := "+OK\r\n+OK\r\n" + strings.Repeat("+PONG\r\n", 100); string(got[:n]) != want {
			t.Errorf("got %q, %v", got[:n], err)
		}
	})
}
