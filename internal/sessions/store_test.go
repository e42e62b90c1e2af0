package sessions_test

import (
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// storeRig is one client of the store.
type storeRig struct {
	*testing.T
	state  *fsm.Machine
	store  *sessions.Store
	caller *auth.Principal
	*sessions.Keyspace
}

func TestStore(t *testing.T) {
	node := testcluster.Start(t, testcluster.Options{Voters: 1}).Nodes[0].Server().Node()
	hour := config.Duration(time.Hour)
	cfg := config.Default()
	cfg.Cluster.Secret = "secret"
	cfg.Realms = map[string]*config.Realm{"store": {Policies: map[string]*config.Policy{
		"default": {MaxLifetime: hour, LifetimeLimit: hour},
		"one":     {MaxLifetime: hour, LifetimeLimit: hour, MaxSessions: 1, OnLimit: config.Deny, TokenTTL: 1},
	}}}
	current := func() *config.Config { return cfg }
	store := sessions.NewStore(sessions.New(node, current), node, keys.New(node, current, slog.New(slog.DiscardHandler)))
	for name, test := range map[string]func(storeRig){
		"a logout":         aSlowWriteNeverUndoesALogout,
		"extensions":       onlyALaterExpiryIsAnsweredFromMemory,
		"transactions":     aTransactionReadsWhatItReplaces,
		"joined links":     aJoinedLinkWidensNoRights,
		"replacing":        aLoginReplacesAnother,
		"logging out all":  loggingOutAllSparesOne,
		"limits":           badStepsAreRefused,
		"reads are frugal": aReadAllocatesNothing,
	} {
		t.Run(name, func(t *testing.T) {
			test(storeRig{T: t, state: node.State(), store: store}.as(name, auth.RealmScopes))
		})
	}
}

func (r storeRig) as(client string, scopes auth.Scope) storeRig {
	r.caller = &auth.Principal{Realm: "store", ClientID: client, Caller: client, Scopes: scopes}
	r.Keyspace = r.store.Open(r.caller, 0)
	return r
}

func seconds(n int64) sessions.Expiry {
	return sessions.Expiry{Kind: sessions.ExpireIn, Millis: n * 1000}
}

func setOf(value string, expiry sessions.Expiry) sessions.Step {
	return sessions.Step{Op: sessions.OpSet, Key: []byte("k"), Value: []byte(value), Expiry: expiry}
}

func stepOf(op sessions.Op, expiry sessions.Expiry) sessions.Step {
	return sessions.Step{Op: op, Key: []byte("k"), Expiry: expiry}
}

func (r storeRig) do(steps ...sessions.Step) []sessions.Result {
	r.Helper()
	results, err := r.Do(r.Context(), steps)
	if err != nil {
		r.Fatal(err)
	}
	return results
}

// wantValue takes the empty text for a miss.
func (r storeRig) wantValue(want string) {
	r.Helper()
	if got := r.do(stepOf(sessions.OpGet, sessions.Expiry{}))[0]; string(got.Value) != want || got.Done != (want != "") {
		r.Errorf("read %q, want %q", got.Value, want)
	}
}

func (r storeRig) login(subject string) string {
	r.Helper()
	link, err := r.store.Login(r.Context(), r.caller, sessions.LoginRequest{Spec: sessions.Spec{Subject: &subject}})
	if err != nil {
		r.Fatal(err)
	}
	return link
}

func (r storeRig) info(link string) sessions.LinkInfo {
	r.Helper()
	info, err := r.store.Info(r.Context(), r.caller, link, false)
	if err != nil {
		r.Fatal(err)
	}
	return info
}

func aSlowWriteNeverUndoesALogout(r storeRig) {
	link := r.login("ann")
	r.do(setOf(`{"dsm":"`+link+`"}`, seconds(60)))
	r.as("stranger", auth.RealmScopes).wantValue("")
	r.wantValue(`{"dsm":"` + link + `"}`)
	for _, want := range []int{1, 0} {
		if n, err := r.store.Logout(r.Context(), r.caller, link); n != want || err != nil {
			r.Errorf("Logout = %d, %v; want %d", n, err, want)
		}
	}
	dropped := r.store.Stats().Dropped
	if !r.do(setOf(link, seconds(60)))[0].Done || r.store.Stats().Dropped != dropped+1 {
		r.Error("the slow write was not answered, or not counted")
	}
	r.wantValue("")
}

func onlyALaterExpiryIsAnsweredFromMemory(r storeRig) {
	later := sessions.Expiry{Kind: sessions.ExpireAt, Millis: time.Now().Add(3 * time.Hour).UnixMilli()}
	for i, test := range []struct {
		steps      []sessions.Step
		fromMemory bool
	}{
		{[]sessions.Step{setOf("v", seconds(600))}, false},
		{[]sessions.Step{setOf("v", seconds(600))}, true},
		{[]sessions.Step{stepOf(sessions.OpExpire, seconds(1200))}, true},
		{[]sessions.Step{stepOf(sessions.OpGet, seconds(1200))}, true},
		{[]sessions.Step{setOf("v", sessions.Expiry{Kind: sessions.NoExpiry}), stepOf(sessions.OpExpire, later)}, true},
		{[]sessions.Step{setOf("v", sessions.Expiry{})}, true},
		{[]sessions.Step{stepOf(sessions.OpExpire, later)}, false}, // it may shorten another node's extension
		{[]sessions.Step{setOf("v", seconds(900))}, false},
		{[]sessions.Step{setOf("w", seconds(900))}, false},
		{[]sessions.Step{setOf("w", sessions.Expiry{Kind: sessions.NoExpiry})}, false},
		{[]sessions.Step{setOf("w", sessions.Expiry{Kind: sessions.NoExpiry})}, true},
		{[]sessions.Step{setOf("w", seconds(1))}, false},
		{[]sessions.Step{setOf("w", seconds(600))}, false}, // too near the expiry
		{[]sessions.Step{stepOf(sessions.OpExpire, seconds(0))}, false},
	} {
		before := r.store.Stats().Extended
		if done := r.do(test.steps...)[0].Done; !done || (r.store.Stats().Extended > before) != test.fromMemory {
			r.Errorf("write %d: done is %t, and from memory should be %t", i, done, test.fromMemory)
		}
	}
	r.wantValue("")
}

func aTransactionReadsWhatItReplaces(r storeRig) {
	const writers = 8
	get := stepOf(sessions.OpGet, sessions.Expiry{})
	replaced := make([]string, writers)
	var all sync.WaitGroup
	for i := range writers {
		all.Go(func() {
			mine := fmt.Sprint(i)
			results, err := r.store.Open(r.caller, 0).Do(r.Context(), []sessions.Step{get, setOf(mine, seconds(60)), get})
			if err != nil || string(results[2].Value) != mine {
				r.Errorf("got %v, %v", results, err)
				return
			}
			replaced[i] = string(results[0].Value)
		})
	}
	all.Wait()
	seen := map[string]bool{string(r.do(get)[0].Value): true}
	for _, value := range replaced {
		seen[value] = true
	}
	if len(seen) != writers+1 {
		r.Errorf("two transactions replaced the same value: %q", replaced)
	}
}

func aJoinedLinkWidensNoRights(r storeRig) {
	owner, other := r.as("owner", auth.ScopeCreate|auth.ScopeRead), r.as("other", auth.ScopeCreate|auth.ScopeRead)
	own := owner.login("joan")
	joined, err := r.store.Join(r.Context(), owner.caller, owner.info(own).ID)
	if err != nil || owner.info(own).Subject != "joan" || r.info(joined).Subject != "joan" {
		r.Fatalf("Join gave %v, or the subject is missing", err)
	}
	for client, link := range map[*storeRig]string{&owner: joined, &other: own} {
		_, err := r.store.Login(r.Context(), client.caller, sessions.LoginRequest{Spec: sessions.Spec{Subject: new("eve")}, Replaces: link})
		if info := client.info(link); info.Subject != "" || info.State != fsm.Active || sessions.KindOf(err) != sessions.Forbidden {
			r.Errorf("%s sees %+v, and replacing gave %v", client.caller.Caller, info, err)
		}
	}
}

func aLoginReplacesAnother(r storeRig) {
	req := sessions.LoginRequest{Spec: sessions.Spec{Subject: new("rex"), Policy: new("one"), Era: new("sid")}}
	old, err := r.store.Login(r.Context(), r.caller, req)
	if _, capped := r.store.Login(r.Context(), r.caller, req); err != nil || sessions.KindOf(capped) != sessions.Conflict {
		r.Fatalf("two logins under a cap of one gave %v and %v", err, capped)
	}
	req.Replaces, req.Spec.Era = old, nil
	next, err := r.store.Login(r.Context(), r.caller, req)
	if err != nil {
		r.Fatal(err)
	}
	was := r.info(old)
	if rec := r.state.Record(fsm.Key{Realm: "store", ID: r.info(next).ID}); was.State != fsm.Revoked || rec.State != fsm.Active || rec.Replaces != was.ID || rec.Era != "sid" {
		r.Errorf("%+v replaced %+v", rec, was)
	}
	if _, err := r.store.Login(r.Context(), r.caller, req); sessions.KindOf(err) != sessions.Revoked {
		r.Errorf("replacing it again gave %v", err)
	}
}

func loggingOutAllSparesOne(r storeRig) {
	here, there := r.login("al"), r.login("al")
	if _, err := r.store.LogoutAll(r.Context(), r.caller, "al", here[:len(here)-1]); sessions.KindOf(err) != sessions.Invalid {
		r.Errorf("a broken link gave %v", err)
	}
	if n, err := r.store.LogoutAll(r.Context(), r.caller, "al", here); n != 1 || r.info(here).State != fsm.Active || r.info(there).State != fsm.Revoked {
		r.Errorf("LogoutAll = %d, %v", n, err)
	}
}

func badStepsAreRefused(r storeRig) {
	longest := setOf(strings.Repeat("v", sessions.MaxStoreValue), seconds(60))
	r.do(longest)
	r.wantValue(string(longest.Value))
	var links string
	for range sessions.MaxLinkedSessions {
		links += r.login("crowd")
	}
	r.do(setOf(links+links, seconds(60)))
	r.wantValue(links + links)
	for name, steps := range map[string][]sessions.Step{
		"a long key":   {{Key: make([]byte, sessions.MaxStoreKey+1)}},
		"a long value": {setOf(string(longest.Value)+"v", seconds(60))},
		"many values":  {longest, longest, longest},
		"many links":   {setOf(links+r.login("crowd"), seconds(60))},
		"many steps":   make([]sessions.Step, sessions.MaxSteps+1),
		"two keys":     {longest, {Op: sessions.OpGet}},
	} {
		if _, err := r.Do(r.Context(), steps); sessions.KindOf(err) != sessions.Invalid {
			r.Errorf("%s gave %v", name, err)
		}
	}
}

func aReadAllocatesNothing(r storeRig) {
	r.do(setOf(r.login("ria"), seconds(60)))
	steps := []sessions.Step{stepOf(sessions.OpGet, sessions.Expiry{})}
	// The average is rounded down, which leaves out what the node does meanwhile.
	if allocs := testing.AllocsPerRun(20_000, func() { _, _ = r.Do(r.Context(), steps) }); allocs != 0 {
		r.Errorf("a read allocates %v times", allocs)
	}
}
