// Command history applies seeded random entries of format 1, and prints a line for
// each: digests of the entry, of its outcomes and of the state after it. The test
// that builds it puts it inside a tree's module, so it uses released names only.
package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"log"
	"math/rand/v2"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

const (
	second fsm.Duration = 1000
	minute              = 60 * second
)

// A history draws commands over a few names, so that they often meet.
type history struct {
	*rand.Rand
	machine  *fsm.Machine
	ids      int
	now      fsm.Time
	index    uint64
	previous map[fsm.Key]fsm.Digest // the token that was last presented
	job      fsm.Digest             // the latest bulk revocation
}

func main() {
	for seed := range uint64(6) {
		play(seed, 24, 600, 6)
	}
	// These are large enough that upkeep runs out of budget and bulk jobs span entries.
	play(6, 20_000, 40, 4000)
}

func play(seed uint64, ids, entries, commands int) {
	h := &history{
		Rand: rand.New(rand.NewPCG(seed, 0)), machine: fsm.New(), ids: ids,
		now: 1_700_000_000_000, previous: map[fsm.Key]fsm.Digest{},
	}
	for range entries {
		h.index++
		data, kinds := h.entry(commands)
		entry, err := fsm.DecodeEntry(data)
		must(err)
		outcomes := h.machine.Apply(h.index, entry).Outcomes
		var results []string
		for i, o := range outcomes[:min(len(outcomes), len(kinds), 6)] {
			results = append(results, fmt.Sprint(kinds[i], ":", o.Code))
		}
		fmt.Printf("seed %d index %d entry %.6x outcomes %.6x state %.6x %s\n", seed, h.index,
			sha256.Sum256(data), sha256.Sum256(fsm.EncodeOutcomes(outcomes)), h.machine.Hash(), strings.Join(results, " "))
		if h.oneIn(25) {
			h.restore()
		}
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// restore goes on from a snapshot, at times as a restore from a backup does.
func (h *history) restore() {
	var stored bytes.Buffer
	snapshot := h.machine.Snapshot()
	defer snapshot.Release()
	_, err := snapshot.WriteTo(&stored)
	must(err)
	restored := fsm.New()
	must(restored.Restore(&stored))
	if h.oneIn(5) {
		restored.AdoptCluster(h.machine)
		if h.oneIn(2) {
			restored.RevokeAll(h.why())
		}
	}
	h.machine = restored
}

func (h *history) entry(most int) (data []byte, kinds []string) {
	if h.now = h.now.Add(h.upTo(second)); h.oneIn(30) {
		h.now = h.now.Add(minute)
	}
	stamp, retention := h.now.Add(-h.orZero(second)), pick(h, 5*second, 5*second, minute, 0, -minute)
	if h.oneIn(10) {
		return fsm.EncodeEntry(stamp, 1, retention, nil), nil
	}
	// Some batches are repeats, below their floor, or of an older boot.
	batch := &fsm.Batch{
		Node: pick(h, "a", "b"), Boot: 1 + (h.index+h.Uint64N(4))/100, Seq: 4 + h.index - pick[uint64](h, 0, 0, 0, 0, 1, 4),
		Floor: h.index, Lease: h.orZero(4 * second), Release: h.oneIn(20),
	}
	for range h.IntN(most + 1) {
		c := h.command()
		batch.Commands, kinds = append(batch.Commands, c), append(kinds, strings.TrimPrefix(fmt.Sprintf("%T", c), "fsm."))
	}
	encoded, err := batch.AppendBinary(nil)
	must(err)
	return fsm.EncodeEntry(stamp, 1, retention, encoded), kinds
}

func pick[T any](h *history, choices ...T) T { return choices[h.IntN(len(choices))] }

func (h *history) oneIn(n int) bool                   { return h.IntN(n) == 0 }
func (h *history) upTo(d fsm.Duration) fsm.Duration   { return 1 + fsm.Duration(h.Int64N(int64(d))) }
func (h *history) orZero(d fsm.Duration) fsm.Duration { return pick(h, 0, h.upTo(d)) }
func (h *history) realm() string                      { return pick(h, "shop", "shop", "bank") }
func (h *history) id() string                         { return fmt.Sprint("id", h.IntN(h.ids)) }
func (h *history) subject() string                    { return pick(h, "", "ann", "bob", "eve") }
func (h *history) client() string                     { return pick(h, "web", "web", "web", "app") }
func (h *history) address() string                    { return pick(h, "192.0.2.1", "192.0.2.1", "192.0.2.2", "") }
func (h *history) scopes() []string                   { return pick(h, nil, []string{"b", "a", "b"}, []string{"a"}) }
func (h *history) fresh() fsm.Digest                  { return sha256.Sum256(fmt.Append(nil, h.Uint64())) }
func (h *history) common() fsm.Digest                 { return fsm.Digest{byte(h.IntN(4))} }

func (h *history) why() fsm.Attribution {
	return fsm.Attribution{By: h.subject(), Via: h.client(), Reason: pick(h, "", "logout", "leak")}
}

func (h *history) cap() fsm.Cap {
	if !h.oneIn(h.ids / 8) {
		return fsm.Cap{}
	}
	return fsm.Cap{Max: 1 + h.IntN(h.ids/12), Deny: h.oneIn(2)}
}

func (h *history) selector() fsm.Selector {
	s := fsm.Selector{Realm: h.realm(), Subject: h.subject(), Era: pick(h, "", "", "ann"), IssuedBy: pick(h, "", "", "web")}
	if h.oneIn(3) {
		s.CreatedFrom, s.CreatedTo = h.now.Add(-h.upTo(minute)), h.now.Add(-h.upTo(10*second))
	}
	return s
}

func (h *history) put(key fsm.Key) fsm.Put {
	c := fsm.Put{
		Key: key, MayCreate: !h.oneIn(8), MayUpdate: !h.oneIn(4), IfNoneMatch: h.oneIn(8), Given: pick(h, 0, fsm.Fields(h.IntN(128))),
		MaxLifetime: h.upTo(2 * minute), LifetimeLimit: pick(h, 0, 0, minute), InactivityWindow: h.orZero(minute), Cap: h.cap(),
		Details: fsm.Details{
			Subject: pick(h, "", h.subject()), Era: pick(h, "", "ann", "e2"), IssuedBy: h.client(), Client: h.client(),
			Policy: pick(h, "", "short", "long"), Scopes: h.scopes(), UserAgent: pick(h, "", "browser"), IPAddress: h.address(),
		},
	}
	if h.oneIn(4) {
		c.MandatoryExpiry = h.now.Add(h.upTo(2*minute) - 20*second)
	}
	if !h.oneIn(4) {
		c.Token = &fsm.NewToken{Family: pick(h, h.fresh(), h.fresh(), h.common()), Secret: h.fresh(), Terms: fsm.Terms{
			TokenTTL: h.upTo(2 * minute), RefreshWindow: pick(h, 0, 0, 20*second), Rotate: !h.oneIn(4),
			ReuseGrace: h.orZero(20 * second), ReplayInGrace: h.oneIn(2), BindIPAddress: h.oneIn(4),
		}}
	}
	return c
}

func (h *history) command() fsm.Command {
	key := fsm.Key{Realm: h.realm(), ID: h.id()}
	token := h.machine.Record(key).Token
	secret := pick(h, token.Current, token.Current, token.Current, h.previous[key], h.previous[key], h.fresh())
	switch n := h.IntN(32); {
	case h.oneIn(2 * h.ids):
		h.job = pick(h, h.fresh(), h.fresh(), h.job)
		return fsm.StartBulk{Job: h.job, Selector: h.selector(), Except: []string{h.id()}, Attribution: h.why()}
	case h.oneIn(2 * h.ids):
		return fsm.Purge{Before: h.now.Add(-h.upTo(minute))}
	case h.oneIn(h.ids / 3):
		return h.ticketCommand()
	case n < 10:
		return h.put(key)
	case n < 11:
		return fsm.Touch{Key: key}
	case n < 12:
		return fsm.TouchMany{Realm: key.Realm, IDs: []string{key.ID, h.id()}, Report: h.oneIn(2)}
	case n < 13:
		return fsm.Revoke{Key: key, Attribution: h.why(), Tombstone: h.orZero(minute)}
	case n < 24:
		h.previous[key] = secret
		return fsm.Refresh{
			Key: key, Family: token.Family, Secret: secret, Next: h.fresh(), Sealed: h.id(), IdempotencyKey: h.common(),
			Client: h.client(), IPAddress: h.address(),
		}
	case n < 28:
		return fsm.Bind{
			Key: key, Family: token.Family, Secret: secret, NewFamily: pick(h, h.fresh(), h.fresh(), h.common()), NewSecret: h.fresh(),
			Subject: pick(h, "ann", "bob"), Scopes: h.scopes(), SetScopes: h.oneIn(2), Client: pick(h, "", h.client()), Cap: h.cap(),
		}
	}
	return h.otherCommand()
}

func (h *history) ticketCommand() fsm.Command {
	realm, digest, purpose := h.realm(), h.common(), pick(h, "reset", "reset", "verify")
	if h.oneIn(2) {
		return fsm.CreateTicket{Realm: realm, Digest: digest, Purpose: purpose, Subject: h.subject(), TTL: h.upTo(minute), RevokeSessions: h.oneIn(2)}
	}
	subject := pick(h, "", h.machine.Ticket(realm, digest).Subject)
	return fsm.RedeemTicket{Realm: realm, Digest: digest, Purpose: purpose, RevokeSubject: subject, Attribution: h.why()}
}

func (h *history) otherCommand() fsm.Command {
	key := fsm.SubscriptionKey{Realm: h.realm(), Owner: "web", Name: pick(h, "one", "two")}
	stored, _ := h.machine.Subscription(key)
	version := pick(h, stored.Version, stored.Version, 0, 1)
	switch h.IntN(7) {
	case 0:
		return fsm.FinishBulk{Job: h.job, Selector: h.selector()}
	case 1:
		return fsm.SetMember{Member: fsm.Member{ID: pick(h, "a", "b", "c"), Name: h.subject(), Pinned: h.oneIn(2), Removed: h.oneIn(4)}}
	case 2:
		return fsm.PutKeyRing{Realm: key.Realm, IfVersion: pick(h, 0, h.machine.KeyRing(key.Realm).Version), Data: h.id()}
	case 3:
		return fsm.DeleteSubscription{SubscriptionKey: key, IfVersion: version}
	case 4:
		return fsm.AdvanceSubscription{
			SubscriptionKey: key, Generation: stored.Generation, Cursor: h.machine.FeedHead(key.Realm),
			IfStep: h.Uint64N(2), ProgressData: h.subject(), Renew: h.oneIn(2),
		}
	}
	return fsm.PutSubscription{SubscriptionKey: key, IfVersion: version, SpecData: h.id(), Lease: h.orZero(minute), Restart: h.oneIn(3), Limit: h.IntN(3)}
}
