package load

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

// Flood creates sessions at plan.Rate for plan.Duration, whether or not they are
// answered. [Run] cannot send while all its clients wait; here a request that falls due
// is pipelined behind the others on its connection. Each is timed from when it was due.
//
// sending is how long it took to send them all. It is longer than plan.Duration
// if the generator could not keep up.
func (t Target) Flood(ctx context.Context, plan Plan, names Names) (_ *Result, sending time.Duration, err error) {
	conns := make([]*httpConn, 0, plan.Clients)
	defer func() {
		for _, c := range conns {
			_ = c.Close() // nothing is left to send
		}
	}()
	for i := range plan.Clients {
		c, err := dialHTTP(ctx, t.URLs[i%len(t.URLs)], t.TLS)
		if err != nil {
			return nil, 0, err
		}
		conns = append(conns, c)
	}
	plan.Count = int(plan.Rate * plan.Duration.Seconds())
	f := flood{&run{plan: plan, start: time.Now()}, conns}
	var readers sync.WaitGroup
	for i, c := range conns {
		_ = c.conn.SetDeadline(f.start.Add(plan.Duration + answerLimit)) // a closed connection fails its reader
		readers.Go(func() { f.read(i) })
	}
	if err = f.send(ctx, t, names); err != nil {
		for _, c := range conns {
			_ = c.conn.Close() // ends its reader
		}
	}
	sending = time.Since(f.start)
	readers.Wait()
	f.Elapsed = time.Since(f.start)
	return &f.Result, sending, err
}

// In a flood, connection i carries every request whose number leaves the remainder i.
type flood struct {
	*run
	conns []*httpConn
}

func (f flood) due(n int) time.Duration {
	return time.Duration(float64(n) / f.plan.Rate * float64(time.Second))
}

// send goes round the connections. When it is late, one write carries several
// requests, and so it catches up.
func (f flood) send(ctx context.Context, t Target, names Names) error {
	composer := &dsmClient{httpConn: f.conns[0], target: t}
	next := make([]int, len(f.conns))
	for i := range next {
		next[i] = i
	}
	var out []byte
	for i, left := 0, f.plan.Count; left > 0; i = (i + 1) % len(next) {
		if next[i] >= f.plan.Count {
			continue
		}
		if early := f.due(next[i]) - time.Since(f.start); early > 0 && !wait.Sleep(ctx, early) {
			return ctx.Err()
		}
		out = out[:0]
		for now := time.Since(f.start); next[i] < f.plan.Count && f.due(next[i]) <= now; next[i] += len(next) {
			composer.payload = t.appendEntity(composer.payload[:0], names, next[i])
			if err := composer.compose(composer.session("PUT", names, next[i]), ""); err != nil {
				return err
			}
			out, left = append(out, composer.request...), left-1
		}
		_, _ = f.conns[i].conn.Write(out) // its reader counts what is not answered
	}
	return nil
}

func (f flood) read(i int) {
	c := f.conns[i]
	var broken error
	for n := i; n < f.plan.Count; n += len(f.conns) {
		if broken == nil {
			broken = c.read(c.in)
		}
		err := broken
		if err == nil {
			err = c.expect(http.StatusCreated, "")
		}
		now := time.Since(f.start)
		f.record(now, now-f.due(n), err)
	}
}
