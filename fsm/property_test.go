package fsm_test

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// A generator draws commands over a few names, so that they often meet.
type generator struct {
	*rand.Rand
	ids   int
	model *model // if set, tokens are often right
}

func newGenerator(seed uint64, ids int) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(seed, 0)), ids: ids}
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }
func (g *generator) realm() string                 { return g.pick(realm, realm, "other") }
func (g *generator) id() string                    { return fmt.Sprint("id", g.IntN(g.ids)) }
func (g *generator) key() fsm.Key                  { return fsm.Key{Realm: g.realm(), ID: g.id()} }
func (g *generator) fresh() fsm.Digest             { return digestOf(fmt.Sprint(g.Uint64())) }

func (g *generator) upTo(d fsm.Duration) fsm.Duration { return 1 + fsm.Duration(g.Int64N(int64(d))) }

func (g *generator) selector(now fsm.Time) fsm.Selector {
	s := fsm.Selector{Realm: g.realm(), Subject: g.pick("", "ann", "bob"), Era: g.pick("", "", "ann"), IssuedBy: g.pick("", "", "web")}
	if g.IntN(3) == 0 {
		s.CreatedFrom, s.CreatedTo = now.Add(-g.upTo(minute)), now.Add(-g.upTo(10*second))
	}
	return s
}

func (g *generator) token(k fsm.Key) (family, secret fsm.Digest) {
	if g.model == nil || g.model.records[k] == nil {
		return g.fresh(), g.fresh()
	}
	t := g.model.records[k].Token
	return t.Family, []fsm.Digest{t.Current, t.Current, t.Current, g.model.previous[k], g.fresh()}[g.IntN(5)]
}

func (g *generator) put() fsm.Put {
	c := fsm.Put{
		Key: g.key(), MayCreate: true, MaxLifetime: g.upTo(2 * minute),
		Details: fsm.Details{
			Subject: g.pick("", "ann", "bob", "eve"), Era: g.pick("", "ann", "e2"), IssuedBy: g.pick("web", "app"),
			Policy: g.pick("bank", "shop"), IPAddress: g.pick("", "192.0.2.1"),
		},
	}
	if g.IntN(2) == 0 {
		c.InactivityWindow = g.upTo(minute)
	}
	if g.IntN(g.ids/4) == 0 {
		c.Cap = fsm.Cap{Max: 1 + g.IntN(g.ids/8), Deny: g.IntN(2) == 0}
	}
	if g.IntN(2) == 0 {
		terms := fsm.Terms{TokenTTL: g.upTo(2 * minute), Rotate: true, ReuseGrace: 20 * second}
		c.Token = &fsm.NewToken{Family: g.fresh(), Secret: g.fresh(), Terms: terms}
	}
	return c
}

func (g *generator) command(now fsm.Time) fsm.Command {
	k, why := g.key(), fsm.Attribution{By: g.pick("ann", "soc"), Reason: g.pick("logout", "leak")}
	family, secret := g.token(k)
	switch n := g.IntN(20); {
	case g.IntN(2*g.ids) == 0:
		return fsm.StartBulk{Job: g.fresh(), Selector: g.selector(now), Except: []string{g.id(), g.id()}, Attribution: why}
	case n < 7:
		return g.put()
	case n < 11:
		return fsm.Touch{Key: k}
	case n < 12:
		return fsm.Revoke{Key: k, Attribution: why}
	case n < 18:
		return fsm.Refresh{Key: k, Family: family, Secret: secret, Next: g.fresh()}
	default:
		return fsm.Bind{Key: k, Family: family, Secret: secret, NewFamily: g.fresh(), NewSecret: g.fresh(), Subject: "ann"}
	}
}

func TestMachineAgreesWithModel(t *testing.T) {
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d, m, g := newDriver(t), newModel(), newGenerator(seed, 16)
			g.model = m
			d.retention, m.retention = 5*second, 5*second
			for step := range 1000 {
				d.now = d.now.Add(g.upTo(second))
				c := g.command(d.now)
				before := m.matching(fsm.Query{Selector: fsm.Selector{Realm: realm}, State: fsm.Active})
				code, count := m.apply(d.now, c)
				if got := d.do(c); got.Code != code || got.Count != count {
					t.Fatalf("step %d: %+v gave %v, %d; the model says %v, %d", step, c, got.Code, got.Count, code, count)
				}
				checkThreat(t, c, before)
				if g.IntN(50) == 0 {
					d = d.restored()
				}
				q := fsm.Query{Selector: g.selector(d.now), State: fsm.State(g.IntN(4))}
				if g.IntN(3) == 0 {
					q.ActiveAt = d.now.Add(-g.upTo(minute))
				}
				compareQuery(t, d, m, q, 1+g.IntN(4))
				compareQuery(t, d, m, fsm.Query{Selector: fsm.Selector{Realm: g.realm()}}, 100)
				compareFeed(t, d, m, g.realm(), 1+g.IntN(8))
			}
		})
	}
}

// checkThreat checks that the cluster would have fenced whatever c revoked.
func checkThreat(t *testing.T, c fsm.Command, wereActive []*fsm.Record) {
	t.Helper()
	threats := fsm.Threats(c)
	widest, _ := fsm.Threat(c)
	for _, r := range wereActive {
		covered := widest.Matches(r) && slices.ContainsFunc(threats, func(s fsm.Selector) bool { return s.Matches(r) })
		if r.State == fsm.Revoked && !covered {
			t.Fatalf("%+v revoked %s, outside its threats %+v or %+v", c, r.ID, threats, widest)
		}
	}
}

func compareQuery(t *testing.T, d *driver, m *model, q fsm.Query, limit int) {
	t.Helper()
	got, next := d.Records(q, 0, limit)
	for next != 0 {
		var page []fsm.Record
		page, next = d.Records(q, next, limit)
		got = append(got, page...)
	}
	slices.SortFunc(got, func(a, b fsm.Record) int { return cmp.Compare(a.CreatedAt, b.CreatedAt) })
	if want := m.matching(q); !slices.EqualFunc(got, want, func(a fsm.Record, b *fsm.Record) bool { return reflect.DeepEqual(&a, b) }) {
		t.Fatalf("query %+v gave %d records, unlike the model's %d: %+v", q, len(got), len(want), got)
	}
}

func wholeFeed(d *driver, realm string, limit int) (items []fsm.FeedItem) {
	d.tb.Helper()
	q := fsm.FeedQuery{Realm: realm, Revoked: true, Expired: true, Limit: limit}
	for {
		page, err := d.Feed(q)
		if err != nil {
			d.tb.Fatal(err)
		}
		items, q.After = append(items, page.Items...), page.Cursor
		if !page.More {
			return items
		}
	}
}

// compareFeed checks that the feed has each ended record once, and each kind in
// the order of ending.
func compareFeed(t *testing.T, d *driver, m *model, realm string, limit int) {
	t.Helper()
	ended := map[string]*fsm.Record{}
	for _, r := range m.matching(fsm.Query{Selector: fsm.Selector{Realm: realm}}) {
		if r.State.Ended() {
			ended[r.ID] = r
		}
	}
	latest := map[fsm.State]fsm.Time{}
	for _, item := range wholeFeed(d, realm, limit) {
		r := ended[item.ID]
		if r == nil || item.State != r.State || item.EndedAt != r.EndedAt || item.EndedAt < latest[item.State] ||
			item.Subject != r.Subject || item.Revocation != r.Revocation {
			t.Fatalf("feed item %+v is out of order, or unlike the model's %+v", item, r)
		}
		latest[item.State] = item.EndedAt
		delete(ended, item.ID)
	}
	if len(ended) > 0 {
		t.Fatalf("the feed lacks %d ended sessions", len(ended))
	}
}

// The state here is large enough that upkeep runs out of budget, bulk jobs span
// entries, and snapshots are written while pages change.
func TestSnapshotThenReplayEqualsReplay(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			d, g := newDriver(t), newGenerator(seed, 8000)
			d.retention = 10 * second
			const rounds, entriesPerRound = 12, 6
			backlogs := 0
			for range rounds {
				frozen, twin := d.Snapshot(), *d
				var replay []func(*driver) []fsm.Outcome
				var outcomes [][]fsm.Outcome
				for range entriesPerRound {
					entry := g.bigEntry(d.now)
					replay, outcomes = append(replay, entry), append(outcomes, entry(d))
				}
				if d.Backlog() {
					backlogs++
				}
				twin.Machine = fsm.New()
				if err := twin.Restore(bytes.NewReader(drainSnapshot(t, frozen))); err != nil {
					t.Fatal(err)
				}
				for i, entry := range replay {
					if !reflect.DeepEqual(entry(&twin), outcomes[i]) {
						t.Fatal("the restored machine gave other outcomes")
					}
				}
				if twin.Hash() != d.Hash() || twin.Counts() != d.Counts() ||
					!slices.Equal(wholeFeed(&twin, realm, 1000), wholeFeed(d, realm, 1000)) {
					t.Fatal("the restored machine reached another state")
				}
			}
			if backlogs == 0 {
				t.Error("no snapshot was taken with upkeep outstanding")
			}
		})
	}
}

func (g *generator) bigEntry(now fsm.Time) func(*driver) []fsm.Outcome {
	now = now.Add(g.upTo(second))
	if g.IntN(6) == 0 {
		now = now.Add(minute)
	}
	commands := make([]fsm.Command, 3000)
	for i := range commands {
		commands[i] = g.command(now)
	}
	return func(d *driver) []fsm.Outcome {
		d.now = now
		return d.batch(commands...)
	}
}
