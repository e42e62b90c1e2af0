package keys

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

// storeFormat is the first format of cluster that has the store.
const storeFormat = 2

// StoreKey returns the key that the realm's store rests on, and makes it at its
// first use. It is never rotated, since every value and link would go with it.
func (m *Manager) StoreKey(ctx context.Context, realm string) (*storekey.Key, error) {
	v, err := m.view(realm)
	if err == nil && v.Store == nil {
		v, err = m.makeStoreKey(ctx, realm)
	}
	if err != nil {
		return nil, err
	}
	return v.storeKey(m.sealer, realm)
}

func (m *Manager) makeStoreKey(ctx context.Context, realm string) (*view, error) {
	if err := m.cluster.Barrier(ctx); err != nil {
		return nil, err
	}
	// An older release would drop the key from the ring. The refusal of an empty
	// command of the store says which nodes to upgrade.
	if m.cluster.State().Format() < storeFormat {
		if _, err := m.cluster.Submit(ctx, fsm.UseValues{}); err != nil {
			return nil, err
		}
	}
	return m.change(ctx, realm, func(e *edit) error {
		if e.Store == nil {
			secret := make([]byte, storekey.SecretBytes)
			_, _ = rand.Read(secret) // never fails
			e.Store = e.sealer.Seal(secret, storeLabel(realm))
		}
		return nil
	})
}

// dropLostStoreKey lets the store begin again, empty, when its key is sealed under a
// secret that is gone. The old values are out of anybody's reach until they expire.
func (e *edit) dropLostStoreKey() {
	if _, err := e.sealer.Open(e.Store, storeLabel(e.realm)); err != nil {
		e.Store = nil
	}
}

func storeLabel(realm string) string { return "store key\x00" + realm }

// storeKey keeps no failure, since a reload may bring the missing secret.
func (v *view) storeKey(sealer func() Sealer, realm string) (*storekey.Key, error) {
	if key := v.openStore.Load(); key != nil {
		return key, nil
	}
	secret, err := sealer().Open(v.Store, storeLabel(realm))
	if err != nil {
		return nil, fmt.Errorf("the store's key of realm %s: %w", realm, err)
	}
	v.openStore.CompareAndSwap(nil, storekey.New(secret))
	return v.openStore.Load(), nil
}
