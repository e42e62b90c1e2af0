package webhook

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

const (
	realm  = config.DefaultRealm
	issuer = "https://dsm.test"
	owner  = "app"
)

type delivery = testreceiver.Delivery

// rig is a leader's delivery machinery over one state machine.
type rig struct {
	*testing.T
	node       *solo.Node
	config     atomic.Pointer[config.Config]
	keys       *keys.Manager
	dispatcher *Dispatcher
	resign     func() // ends the term, and waits
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t, node: solo.New()}
	cfg := config.Default()
	cfg.PublicURL, cfg.Cluster.Secret = issuer, "secret"
	cfg.Webhooks.AllowNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	cfg.Webhooks.Timeout = config.Duration(time.Hour)
	cfg.Realms = map[string]*config.Realm{realm: {Clients: []config.Client{{ID: owner, Scopes: auth.AllScopes.Names()}}}}
	r.config.Store(cfg)
	log := slog.New(slog.DiscardHandler)
	r.keys = keys.New(r.node, r.config.Load, log)
	r.dispatcher = New(Config{Cluster: r.node, Keys: r.keys, Config: r.config.Load, Logger: log})
	r.lead()
	t.Cleanup(func() { r.resign() })
	return r
}

func (r *rig) lead() {
	ctx, cancel := context.WithCancel(r.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.dispatcher.Run(ctx)
	}()
	r.resign = func() {
		cancel()
		<-done
	}
}

func (r *rig) reload(change func(*config.Config)) {
	cfg := *r.config.Load()
	change(&cfg)
	r.config.Store(&cfg)
}

func key(name string) fsm.SubscriptionKey {
	return fsm.SubscriptionKey{Realm: realm, Owner: owner, Name: name}
}

// subscribe returns the cursor at which the subscription starts. Its heartbeat
// is too slow to matter, so whatever is sent was sent for another reason.
func (r *rig) subscribe(name string, format subscription.Format, url string, changes ...func(*subscription.Draft)) string {
	r.Helper()
	start := r.node.State().FeedHead(realm).String()
	r.update(name, func(d *subscription.Draft) {
		d.Lease = fsm.DurationOf(config.Day)
		d.Spec = subscription.Spec{
			Format: format, URL: url, Audience: owner, States: subscription.States{Revoked: true}, Heartbeat: fsm.DurationOf(time.Hour),
			Stream: subscription.Stream{Requested: []string{subscription.SessionRevoked}},
		}
		for _, change := range changes {
			change(d)
		}
	})
	return start
}

func (r *rig) update(name string, change func(*subscription.Draft)) {
	r.Helper()
	if _, _, err := r.dispatcher.store.Update(r.Context(), key(name), func(d *subscription.Draft) error {
		change(d)
		return nil
	}); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) renew(name string) { r.update(name, func(*subscription.Draft) {}) }

func (r *rig) revoke(ids ...string) { r.node.Revoke(realm, config.Day, ids...) }

// expire ends a session by its mandatory expiry.
func (r *rig) expire(id string) {
	r.node.Apply(fsm.Put{Key: fsm.Key{Realm: realm, ID: id}, MayCreate: true, MaxLifetime: 1000})
	r.node.Jump(time.Second)
}

// awaitStatus waits until a subscription's committed status is as wanted.
func (r *rig) awaitStatus(name string, wanted func(subscription.Status) bool) (status subscription.Status) {
	r.Helper()
	testkit.Eventually(r, func() (err error) {
		if status, err = r.dispatcher.store.Get(r.Context(), key(name)); err == nil && !wanted(status) {
			err = fmt.Errorf("the status is %+v", status)
		}
		return err
	})
	return status
}

func caughtUp(s subscription.Status) bool { return s.Lag == 0 && s.State == subscription.Active }

func (r *rig) verify(m testreceiver.Message) {
	r.Helper()
	set, err := r.keys.PublicKeys(r.Context(), realm)
	if err != nil {
		r.Fatal(err)
	}
	keySet, _ := json.Marshal(set)
	if err := m.Verify(keySet, issuer, owner); err != nil {
		r.Error(err)
	}
}

func numbered(count int) []string {
	ids := make([]string, count)
	for i := range ids {
		ids[i] = fmt.Sprintf("s%05d", i)
	}
	return ids
}

func anyDelivery(delivery) bool { return true }

func about(id string) func(delivery) bool {
	return func(d delivery) bool { return slices.Contains(d.SessionIDs(), id) }
}
