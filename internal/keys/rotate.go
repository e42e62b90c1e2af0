package keys

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// maxKeys bounds a ring, and so the key set, however often it is rotated.
	maxKeys = 64

	maintainEvery      = time.Second
	maintainAfterError = 5 * time.Second

	// firstKeysAfter is how long a new leader leaves it to requests to make a
	// realm's first keys, so that RSA does not compete with start-up.
	firstKeysAfter = time.Minute
)

// Rotation says how new keys take over.
type Rotation struct {
	// PublishAhead is how long they are published before they sign.
	PublishAhead time.Duration
	// DropOld withdraws every other key at once, as after a leak. The new keys
	// then sign at once, and whatever the old ones signed no longer verifies. The
	// store's key goes too, but only if it cannot be opened.
	DropOld bool
}

// Info describes a published key.
type Info struct {
	ID        string
	Algorithm string
	SignsFrom fsm.Time
}

// Rotate gives the realm a new key of each algorithm and returns them. A key
// that already waits for its turn is brought forward rather than replaced, so
// a repeated call is harmless.
func (m *Manager) Rotate(ctx context.Context, realm string, how Rotation) ([]Info, error) {
	v, err := m.change(ctx, realm, func(e *edit) error {
		if how.DropOld {
			e.Keys = nil
			e.dropLostStoreKey()
		}
		e.prune(e.now)
		for _, alg := range algorithms() {
			if err := e.rotate(alg, how.PublishAhead); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	var newest []Info
	for _, alg := range algorithms() {
		for _, k := range slices.Backward(v.Keys) {
			if k.Algorithm == alg {
				newest = append(newest, Info{ID: k.ID, Algorithm: string(alg), SignsFrom: k.SignsFrom})
				break
			}
		}
	}
	return newest, nil
}

// Maintain is the leader's work on the keys, until ctx ends: it rotates them on
// schedule, drops those that nothing needs, and moves them to a new cluster secret.
func (m *Manager) Maintain(ctx context.Context) {
	started := time.Now()
	for {
		pause := maintainEvery
		if err := m.maintainAll(ctx, time.Since(started) >= firstKeysAfter); err != nil && ctx.Err() == nil {
			m.log.Warn("cannot maintain signing keys", "error", err)
			pause = maintainAfterError
		}
		if !wait.Sleep(ctx, pause) {
			return
		}
	}
}

func (m *Manager) maintainAll(ctx context.Context, makeFirst bool) error {
	cfg := m.config()
	var errs []error
	for realm := range cfg.Realms {
		errs = append(errs, m.maintain(ctx, realm, cfg.Keys, makeFirst))
	}
	// A realm that has left the configuration may come back, so its keys must
	// follow the cluster secret too.
	for _, realm := range m.cluster.State().KeyRingRealms() {
		if cfg.Realms[realm] == nil {
			errs = append(errs, m.maintain(ctx, realm, config.Keys{}, false))
		}
	}
	return errors.Join(errs...)
}

func (m *Manager) maintain(ctx context.Context, realm string, schedule config.Keys, makeFirst bool) error {
	upkeep := func(e *edit) error {
		e.prune(e.now)
		e.reseal()
		if makeFirst {
			if err := e.addMissing(algorithms()); err != nil {
				return err
			}
		}
		return e.rotateIfDue(schedule)
	}
	v, err := m.view(realm)
	if err != nil {
		return err
	}
	// A dry run with blank keys shows whether there is anything to commit.
	rehearsal := m.edit(realm, v, func(_ Sealer, _ string, alg jose.SignatureAlgorithm) (key, error) {
		return key{Algorithm: alg}, nil
	})
	if err := upkeep(rehearsal); err != nil || !rehearsal.differs(v) {
		return err
	}
	_, err = m.change(ctx, realm, upkeep)
	return err
}

type generator func(sealer Sealer, realm string, alg jose.SignatureAlgorithm) (key, error)

// edit is a private copy of a ring on its way to being committed.
type edit struct {
	ring
	realm    string
	now      fsm.Time
	sealer   Sealer
	generate generator
}

func (m *Manager) edit(realm string, v *view, generate generator) *edit {
	return &edit{
		ring:     ring{Keys: slices.Clone(v.Keys), Store: v.Store},
		realm:    realm,
		now:      m.cluster.Now(),
		sealer:   m.sealer(),
		generate: generate,
	}
}

func (e *edit) differs(v *view) bool {
	return !bytes.Equal(e.Store, v.Store) || !slices.EqualFunc(e.Keys, v.Keys, func(a, b key) bool {
		return a.SignsFrom == b.SignsFrom && bytes.Equal(a.Sealed, b.Sealed)
	})
}

func (e *edit) add(alg jose.SignatureAlgorithm, signsFrom fsm.Time) error {
	if len(e.Keys) >= maxKeys {
		return fmt.Errorf("%w: realm %s already publishes %d keys; wait until the old ones are dropped, %v after they last signed",
			clusterapi.ErrRefused, e.realm, maxKeys, keepReplaced)
	}
	k, err := e.generate(e.sealer, e.realm, alg)
	if err != nil {
		return err
	}
	k.SignsFrom = signsFrom
	e.Keys = append(e.Keys, k)
	return nil
}

func (e *edit) addMissing(algs []jose.SignatureAlgorithm) error {
	for _, alg := range algs {
		if e.signing(alg, e.now) < 0 {
			if err := e.add(alg, e.now); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *edit) rotate(alg jose.SignatureAlgorithm, publishAhead time.Duration) error {
	if e.signing(alg, e.now) < 0 {
		return e.add(alg, e.now)
	}
	signsFrom := e.now.Add(fsm.DurationOf(publishAhead))
	if i := e.upcoming(alg, e.now); i >= 0 {
		e.Keys[i].SignsFrom = min(e.Keys[i].SignsFrom, signsFrom)
		return nil
	}
	return e.add(alg, signsFrom)
}

func (e *edit) rotateIfDue(schedule config.Keys) error {
	if !schedule.AutoRotate {
		return nil
	}
	for _, alg := range algorithms() {
		i := e.signing(alg, e.now)
		if i < 0 || e.upcoming(alg, e.now) >= 0 || len(e.Keys) >= maxKeys {
			continue
		}
		if e.now.Sub(e.Keys[i].SignsFrom).Std() >= schedule.RotateEvery.Std()-schedule.PublishAhead.Std() {
			if err := e.rotate(alg, schedule.PublishAhead.Std()); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *edit) reseal() {
	for i, k := range e.Keys {
		e.Keys[i].Sealed, _ = e.sealer.Reseal(k.Sealed, k.label(e.realm))
	}
	e.Store, _ = e.sealer.Reseal(e.Store, storeLabel(e.realm))
}
