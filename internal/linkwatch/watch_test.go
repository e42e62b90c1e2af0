package linkwatch

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// fakeState knows links by their tags.
type fakeState struct {
	now    fsm.Time
	traces map[uint64]fsm.LinkTrace
}

var linkedKey = fsm.ValueKey{1}

func (s *fakeState) Now() fsm.Time                                { return s.now }
func (s *fakeState) TraceLink(_ string, l fsm.Link) fsm.LinkTrace { return s.traces[l.Tag] }

func (s *fakeState) Value(key fsm.ValueKey, _ func(*fsm.Record)) fsm.Value {
	if key == linkedKey {
		return fsm.Value{Version: 1, SessionDeadline: s.now + 1}
	}
	return fsm.Value{}
}

type rig struct {
	*Watch
	t      testing.TB
	state  *fakeState
	caller *auth.Principal
	log    strings.Builder
}

func newRig(t testing.TB) *rig {
	state := &fakeState{traces: map[uint64]fsm.LinkTrace{}}
	return &rig{Watch: New(state), t: t, state: state, caller: &auth.Principal{Realm: "r", Caller: "shop", Scopes: auth.RealmScopes}}
}

// The fates of a link.
var (
	shown   = fsm.LinkTrace{Active: true, Held: true}
	unseen  = fsm.LinkTrace{Active: true}
	ended   = fsm.LinkTrace{}
	marked  = fsm.LinkTrace{Active: true, Marks: 1}
	crowded = fsm.LinkTrace{Active: true, Crowded: true}
)

func (r *rig) logIn(n int, fate fsm.LinkTrace) {
	for range n {
		link := fsm.Link{Tag: uint64(len(r.state.traces))}
		r.Gave(r.caller, link)
		r.state.traces[link.Tag] = fate
	}
}

func (r *rig) write(n int, key fsm.ValueKey, value string, linked bool) {
	for range n {
		r.Writing(r.caller, key, []byte(value), linked)
	}
}

func (r *rig) pass(d time.Duration) {
	log := slog.New(slog.NewTextHandler(&r.log, nil))
	for range d / time.Second {
		r.state.now += 1000
		r.step(log)
	}
}

// want takes the empty text for no warning.
func (r *rig) want(part string) {
	r.t.Helper()
	if got := strings.Join(r.Report().Warnings, "\n"); !strings.Contains(got, part) || part == "" && got != "" {
		r.t.Fatalf("the warnings are %q, want %q", got, part)
	}
}

func TestMissingLinksWarnUntilTheyShow(t *testing.T) {
	r := newRig(t)
	r.logIn(pattern, unseen)
	r.pass(grace - time.Second)
	r.want("")
	r.pass(time.Second)
	r.want("its links do not appear")
	r.logIn(pattern, shown)
	r.pass(grace)
	r.want("")
	if c := r.Report().Clients[0]; c.Shown != pattern || c.Unseen != pattern || c.Hiding {
		t.Errorf("the report is %+v", c)
	}

	r.logIn(16, unseen)
	r.pass(grace)
	r.want("its links do not appear")
	if warnings, ends := strings.Count(r.log.String(), "WARN"), strings.Count(r.log.String(), "cleared"); warnings != 1 || ends != 1 {
		t.Errorf("a warning that came back at once is logged again:\n%s", &r.log)
	}
	r.pass(memory)
	r.want("")
}

func TestInnocentLoginsRaiseNoAlarm(t *testing.T) {
	r := newRig(t)
	for _, fate := range []fsm.LinkTrace{ended, marked, crowded} {
		r.logIn(20, fate)
		r.pass(grace)
		r.want("")
	}
	for range 40 { // a fifth are abandoned
		r.logIn(1, unseen)
		r.logIn(4, shown)
		r.pass(time.Second)
		r.want("")
	}
	if c := r.Report().Clients[0]; c.Unseen < 30 {
		t.Errorf("the abandoned logins were not judged: %+v", c)
	}
}

func TestNoGracePassesInAnOutage(t *testing.T) {
	r := newRig(t)
	r.logIn(8, unseen)
	for range 100 {
		r.step(slog.New(slog.DiscardHandler))
	}
	r.state.now += 3600_000
	r.pass(time.Second)
	r.want("")
}

func TestRailsIsWarnedOfUntilALargeValueShowsItsLink(t *testing.T) {
	r := newRig(t)
	r.write(1, linkedKey, "\x01"+deflated(strings.Repeat("tea", 500), 6), false)
	r.write(10, linkedKey, sampleLink, true)
	r.pass(time.Minute)
	r.want("compress: false")
	r.write(pattern, linkedKey, sampleLink+strings.Repeat("tea", 500), true)
	r.pass(time.Second)
	r.want("")
}

func TestRandomBytesMustRecurOrReplaceALink(t *testing.T) {
	noise := "\xf0\xf1" + randomBytes(rand.New(rand.NewPCG(5, 5)), 600)
	for name, c := range map[string]struct {
		key    fsm.ValueKey
		value  string
		writes int
		want   string
	}{
		"once":                      {fsm.ValueKey{}, noise, 1, ""},
		"often":                     {fsm.ValueKey{}, noise, pattern, "look encrypted"},
		"once, over a link":         {linkedKey, noise, 1, "look encrypted"},
		"in a pickle":               {fsm.ValueKey{}, "\x80\x04" + noise, 10, ""},
		"in a pickle, over links":   {linkedKey, "\x80\x04" + noise, pattern, "look encrypted"},
		"a logout that has a token": {linkedKey, serialized(noise[:32])["pickle"], 10, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.write(c.writes, c.key, c.value, false)
			r.pass(time.Second)
			r.want(c.want)
			r.write(pattern, c.key, sampleLink+strings.Repeat("tea", 500), true)
			r.pass(settling)
			r.want("")
		})
	}
}

func TestAGuardedClientIsCountedButNotWarnedOf(t *testing.T) {
	r := newRig(t)
	r.logIn(pattern, unseen)
	r.Guarded(r.caller)
	r.pass(grace)
	r.want("hides its links")
	r.Guarded(r.caller)
	r.Guarded(r.caller)
	r.pass(time.Second)
	r.want("")
	if c := r.Report().Clients[0]; !c.Hiding || !c.Guarded {
		t.Errorf("the report is %+v", c)
	}
	r.logIn(guardLapse, unseen)
	r.pass(time.Second)
	r.want("hides its links")
}

func TestAClientThatGetsNoLinksMayCompress(t *testing.T) {
	r := newRig(t)
	r.caller.Scopes = auth.ScopeStore
	r.write(10, fsm.ValueKey{}, gzipped("tea"), false)
	r.pass(time.Second)
	r.want("")
}

func TestEverythingIsBounded(t *testing.T) {
	r := newRig(t)
	r.logIn(10*maxPending, unseen)
	r.pass(grace)
	for i := range 2 * maxClients {
		r.Guarded(&auth.Principal{Realm: "r", Caller: fmt.Sprint("idle", i)})
	}
	r.pass(time.Second)
	r.want(`"shop"`)
	if clients := r.Report().Clients; len(clients) != maxClients || clients[maxClients-1].Unseen != maxPending {
		t.Errorf("%d clients are kept, and the last is %+v", len(clients), clients[len(clients)-1])
	}
	for i := range 2 * maxWarnings {
		r.caller = &auth.Principal{Realm: "r", Caller: fmt.Sprint("shop", i), Scopes: auth.RealmScopes}
		r.write(1, fsm.ValueKey{}, gzipped("tea"), false)
	}
	r.pass(time.Second)
	if r.want("more clients"); len(r.Report().Warnings) != maxWarnings+1 {
		t.Errorf("there are %d warnings", len(r.Report().Warnings))
	}
}
