// Package keys keeps each realm's signing keys: it makes them, seals their
// private halves, signs and verifies with them, and rotates them. The key of
// the realm's store is sealed beside them.
//
// The keys live in the replicated state, so every node signs and publishes the
// same ones. A realm's first key of an algorithm is made when something first
// needs it. Asking for the key set makes one of every algorithm, so a receiver
// that has fetched it is not surprised by a first key either.
package keys

import (
	"context"
	"crypto"
	"crypto/x509"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

// catchUpLimit is how long a request for the key set waits for the latest
// state before it is given what the node has.
const catchUpLimit = time.Second

// Cluster is what a Manager needs of its node.
type Cluster interface {
	State() *fsm.Machine
	Now() fsm.Time
	Ready() error
	Barrier(context.Context) error
	Submit(context.Context, fsm.Command) (fsm.Outcome, error)
}

// A Manager gives one node the use of the cluster's keys. It is safe for
// concurrent use.
type Manager struct {
	cluster Cluster
	config  func() *config.Config
	log     *slog.Logger

	// changing is held while a ring is changed, so that a crowd of first
	// requests generates one key rather than one each.
	changing chan struct{}

	views sync.Map // of *view, by realm
}

// view is one version of a ring, parsed. Its slices run parallel to Keys.
type view struct {
	ring
	version uint64
	public  []jose.JSONWebKey
	private []func() (crypto.PrivateKey, error)

	openStore atomic.Pointer[storekey.Key] // nil until Store has been opened
}

// New returns a Manager. It does no work until it is asked for a key.
func New(cluster Cluster, cfg func() *config.Config, log *slog.Logger) *Manager {
	return &Manager{
		cluster:  cluster,
		config:   cfg,
		log:      log,
		changing: make(chan struct{}, 1),
	}
}

func (m *Manager) sealer() Sealer { return NewSealer(m.config().Cluster.Secrets()) }

// view returns the realm's ring as this node knows it.
func (m *Manager) view(realm string) (*view, error) {
	stored := m.cluster.State().KeyRing(realm)
	if known, ok := m.views.Load(realm); ok && known.(*view).version == stored.Version {
		return known.(*view), nil
	}

	r, err := decodeRing(stored.Data)
	if err != nil {
		return nil, err
	}
	v := &view{ring: r, version: stored.Version}
	for _, k := range r.Keys {
		public, err := x509.ParsePKIXPublicKey(k.Public)
		if err != nil {
			return nil, fmt.Errorf("signing key %s of realm %s: %w", k.ID, realm, err)
		}
		v.public = append(v.public, jose.JSONWebKey{Key: public, KeyID: k.ID, Algorithm: string(k.Algorithm), Use: "sig"})
		v.private = append(v.private, sync.OnceValues(func() (crypto.PrivateKey, error) { return k.open(m.sealer(), realm) }))
	}
	m.views.Store(realm, v)
	return v, nil
}

// Ensure makes the realm's first key for alg if it has none. Once it has
// returned nil, signing needs no quorum.
func (m *Manager) Ensure(ctx context.Context, realm string, alg jose.SignatureAlgorithm) error {
	_, err := m.viewWith(ctx, realm, alg)
	return err
}

// viewWith returns a view that has a key for each of algs.
func (m *Manager) viewWith(ctx context.Context, realm string, algs ...jose.SignatureAlgorithm) (*view, error) {
	v, err := m.view(realm)
	if err != nil || v.has(algs) {
		return v, err
	}
	return m.change(ctx, realm, func(e *edit) error { return e.addMissing(algs) })
}

func (r ring) has(algs []jose.SignatureAlgorithm) bool {
	return !slices.ContainsFunc(algs, func(alg jose.SignatureAlgorithm) bool { return r.signing(alg, 0) < 0 })
}

// PublicKeys returns the realm's key set. A node without a quorum answers from
// what it has.
func (m *Manager) PublicKeys(ctx context.Context, realm string) (jose.JSONWebKeySet, error) {
	if m.cluster.Ready() == nil {
		// Another node may already sign with a key that this one has yet to apply.
		catchUp, cancel := context.WithTimeout(ctx, catchUpLimit)
		caughtUp := m.cluster.Barrier(catchUp) == nil
		cancel()
		if caughtUp {
			if _, err := m.viewWith(ctx, realm, algorithms()...); err != nil {
				return jose.JSONWebKeySet{}, err
			}
		}
	}
	v, err := m.view(realm)
	if err == nil && len(v.Keys) == 0 {
		v, err = m.viewWith(ctx, realm, algorithms()...)
	}
	if err != nil {
		return jose.JSONWebKeySet{}, err
	}
	return jose.JSONWebKeySet{Keys: slices.Clone(v.public)}, nil
}

// change applies f to the realm's latest ring and commits the result, starting
// over if another node got there first. It returns a view that has the change.
func (m *Manager) change(ctx context.Context, realm string, f func(*edit) error) (*view, error) {
	select {
	case m.changing <- struct{}{}:
		defer func() { <-m.changing }()
	case <-time.After(clusterapi.RequestLimit):
		return nil, fmt.Errorf("%w: signing keys are being made", clusterapi.ErrUnavailable)
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	for committed := false; ; {
		if err := m.cluster.Barrier(ctx); err != nil {
			return nil, err
		}
		v, err := m.view(realm)
		if err != nil || committed {
			return v, err
		}
		e := m.edit(realm, v, generate)
		if err := f(e); err != nil {
			return nil, err
		}
		if !e.differs(v) {
			return v, nil
		}
		data, err := e.encode()
		if err != nil {
			return nil, err
		}
		// A key is expensive to make, so it is stored even if its caller has left.
		out, err := m.cluster.Submit(context.WithoutCancel(ctx), fsm.PutKeyRing{Realm: realm, IfVersion: v.version, Data: data})
		if err != nil {
			return nil, err
		}
		if committed = out.Code == fsm.OK; committed {
			m.log.Info("signing keys changed", "realm", realm, "keys", len(e.Keys))
		}
	}
}
