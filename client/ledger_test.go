package client

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

// A world is a model of a cluster, a network that delays, drops, repeats and
// reorders, and a client machine whose clocks misbehave, around a real ledger.
type world struct {
	t      *testing.T
	rand   *rand.Rand
	ledger *ledger

	time     time.Time // true time, which is also the cluster's
	local    instant
	sessions []*modelSession
	feed     []Event
	pushed   int      // how far the webhooks have got
	network  []func() // deliveries under way
	polling  bool     // a feed read is under way
	seals    []guarantee
	admitted int
}

type modelSession struct {
	id                 string
	expires            time.Time
	committed, settled time.Time // of its revocation; nodes may differ in between
}

const modelStaleness = 5 * time.Second

func cursorAt(position int) string { return fmt.Sprintf("%08d", position) }

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.rand.Int64N(int64(high-low)))
}

func (w *world) pick() *modelSession {
	recent := w.sessions[max(0, len(w.sessions)-8):]
	return recent[w.rand.IntN(len(recent))]
}

func (w *world) create() {
	expires := w.time.Add(w.between(time.Second, 5*time.Minute))
	w.sessions = append(w.sessions, &modelSession{id: strconv.Itoa(len(w.sessions)), expires: expires})
}

func (w *world) revoke() {
	if s := w.pick(); s.committed.IsZero() {
		s.committed, s.settled = w.time, w.time.Add(w.between(0, 30*time.Second))
		w.feed = append(w.feed, Event{s.id, Revoked, w.time, s.expires})
	}
}

// pass lets time go by. At least one local clock notices, though up to 1% slow.
func (w *world) pass() {
	d := w.between(0, 2*time.Second)
	if w.rand.IntN(40) == 0 {
		d = w.between(0, 2*time.Minute)
	}
	w.time = w.time.Add(d)
	w.local.wall += int64(d - d/100)
	if !w.suspends() || w.rand.IntN(4) > 0 {
		w.local.mono += int64(d - d/100)
	}
}

// suspends tells a machine that sleeps from one whose wall clock jumps. A clock
// set back by just the length of a sleep could fool anything.
func (w *world) suspends() bool { return w.ledger.sessions.limit%2 == 0 }

func (w *world) setWallClock() {
	if !w.suspends() {
		w.local.wall += int64(w.between(-time.Hour, 10*time.Minute))
	}
}

// later runs serve when a request reaches a node, and what that returns when the answer is back.
func (w *world) later(serve func() func()) {
	w.network = append(w.network, func() { w.network = append(w.network, serve()) })
}

func (w *world) check() {
	s, sent := w.pick(), w.local
	q := question{id: s.id, touch: w.rand.IntN(2) == 0}
	f, lead := w.ledger.join(q)
	if !lead {
		return
	}
	w.later(func() func() {
		switch {
		case !s.committed.IsZero() && (w.time.After(s.settled) || w.rand.IntN(4) == 0):
			f.err = ErrRevoked
		case !w.time.Before(s.expires):
			f.err = ErrExpired
		default:
			f.seen = confirmation{sent: sent, date: w.time.Truncate(time.Second), Period: Period{
				MandatoryExpiry: s.expires, Expires: s.expires.Truncate(time.Second), ExpiresIn: s.expires.Sub(w.time),
			}}
			// Some replica sealed this answer, whatever this ledger makes of it.
			w.seals = append(w.seals, guarantee{id: s.id, epoch: "e", date: f.seen.date, Period: f.seen.Period})
		}
		return func() { w.ledger.finish(q, f) }
	})
}

func (w *world) poll() {
	if w.polling {
		return
	}
	w.polling = true
	from, _ := strconv.Atoi(w.ledger.progress(w.local).cursor)
	sent := w.local
	w.later(func() func() {
		to := min(len(w.feed), from+1+w.rand.IntN(8))
		events := slices.DeleteFunc(slices.Clone(w.feed[from:to]), func(e Event) bool { return e.MandatoryExpiry.Before(w.time) })
		page := feedAnswer{FeedPage{Events: events, Cursor: cursorAt(to), More: to < len(w.feed)}, "e", w.time, sent}
		return func() {
			w.polling = false
			w.ledger.applyPage(page)
		}
	})
}

func (w *world) push() {
	to := min(len(w.feed), w.pushed+w.rand.IntN(8))
	m := message{IssuedAt: numericDate{w.time}, After: cursorAt(w.pushed), Cursor: cursorAt(to), Events: w.feed[w.pushed:to]}
	if to == len(w.feed) {
		m.CompleteAsOf = m.IssuedAt
	}
	w.pushed = to
	for range w.rand.IntN(3) {
		w.network = append(w.network, func() { _, _ = w.ledger.applyMessage(m, w.local) })
	}
}

func (w *world) openSeal() {
	if len(w.seals) > 0 {
		w.ledger.adopt(w.seals[max(0, len(w.seals)-1-w.rand.IntN(30))], w.local)
	}
}

func (w *world) deliver() {
	if len(w.network) > 0 {
		i := w.rand.IntN(len(w.network))
		delivery := w.network[i]
		w.network = slices.Delete(w.network, i, i+1)
		delivery()
	}
}

func (w *world) verify() {
	l := w.ledger
	if len(l.sessions.byID) > l.sessions.limit || len(l.revoked.byID) > l.revoked.limit {
		w.t.Fatalf("holds %d sessions and %d revocations", len(l.sessions.byID), len(l.revoked.byID))
	}
	for _, s := range w.sessions {
		e, revoked := l.lookup(question{id: s.id}, w.local)
		switch {
		case revoked && s.committed.IsZero():
			w.t.Fatalf("calls session %s revoked, which nobody revoked", s.id)
		case e == nil:
		case !w.time.Before(s.expires):
			w.t.Fatalf("admits session %s %v after it expired", s.id, w.time.Sub(s.expires))
		case !s.committed.IsZero() && w.time.Sub(s.settled) > modelStaleness:
			w.t.Fatalf("admits session %s %v after its revocation was acknowledged", s.id, w.time.Sub(s.settled))
		default:
			w.admitted++
		}
	}
}

func TestLedgerKeepsItsBoundWhateverHappens(t *testing.T) {
	admitted := 0
	for seed := range uint64(300) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			w := &world{t: t, rand: rand.New(rand.NewPCG(seed, 0)), time: time.Unix(2e9, 0)}
			w.local.wall = time.Unix(1e9+w.rand.Int64N(2e9), 0).UnixNano()
			w.ledger = newLedger(modelStaleness, 2+w.rand.IntN(8), 1<<w.rand.IntN(7))
			w.create()
			actions := []func(){w.create, w.revoke, w.pass, w.pass, w.check, w.check, w.poll, w.push, w.openSeal}
			actions = append(actions, slices.Repeat([]func(){w.deliver}, 9)...)
			for range 800 {
				actions[w.rand.IntN(len(actions))]()
				if w.rand.IntN(100) == 0 {
					w.setWallClock()
				}
				w.verify()
			}
			admitted += w.admitted
		})
	}
	if admitted < 10_000 {
		t.Errorf("only %d admissions: a ledger that admits nothing would pass", admitted)
	}
}

func TestRevocationListLetsAPurgedIDBeUsedAgain(t *testing.T) {
	ended := time.Unix(2e9, 0)
	r := newRevocations(4)
	r.add(Event{"s", Revoked, ended, ended.Add(time.Hour)})
	if !r.has("s", ended.Add(time.Hour)) || r.has("s", ended.Add(2*time.Hour)) {
		t.Error("a revocation should last until its mandatory expiry, and not for good")
	}
	r.add(Event{"s", Revoked, ended.Add(3 * time.Hour), ended.Add(4 * time.Hour)})
	r.add(Event{"s", Revoked, ended, ended.Add(time.Hour)})
	if !r.has("s", ended.Add(3*time.Hour)) {
		t.Error("a replay of the first revocation hides the second")
	}
}
