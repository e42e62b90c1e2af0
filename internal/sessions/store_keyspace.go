package sessions

import (
	"context"
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

// An Op is what a step does to its key.
type Op uint8

// OpGet, OpSet and OpExpire are activity on a value's sessions, if the caller may report that.
const (
	OpGet  Op = iota // also sets the expiry, if the step has one
	OpPeek           // gives the time left
	OpSet
	OpExpire
	OpDelete
)

// A Condition limits an OpSet.
type Condition uint8

// The conditions.
const (
	Always Condition = iota
	IfAbsent
	IfPresent
)

type (
	// Expiry says when a value ends. The zero Expiry keeps the one that it has.
	Expiry = fsm.Expiry
	// ExpiryKind says how to read an Expiry.
	ExpiryKind = fsm.ExpiryKind
)

// The kinds of Expiry.
const (
	KeepExpiry = fsm.KeepExpiry
	NoExpiry   = fsm.NoExpiry
	ExpireIn   = fsm.ExpireIn
	ExpireAt   = fsm.ExpireAt
)

// A Step is one operation on one key.
type Step struct {
	Op         Op
	Key, Value []byte
	Only       Condition
	Expiry     Expiry
}

// A Result is what one step did.
type Result struct {
	// Done says that the key had a value or, for an OpSet, that its condition held.
	// A write that is dropped for its link is Done too.
	Done  bool
	Value []byte // from an OpGet
	// TimeLeft is from an OpPeek. It is negative for a value with no expiry of its own.
	TimeLeft fsm.Duration
}

// keptBytes is the most of a Keyspace's buffer that outlasts a call.
const keptBytes = 16 << 10

// A Keyspace is one client's keys in one database. It is for one goroutine at a time.
type Keyspace struct {
	store    *Store
	caller   *auth.Principal
	database int

	key   *storekey.Key
	names storekey.Names

	// These are reused, so that an answer from memory allocates nothing.
	name    fsm.ValueKey // of the key at hand
	plain   []byte       // the opened value
	opened  []byte       // its sealed form, or nil
	results []Result
}

// Do carries out steps in order. The steps on one key take effect together, and so do
// all the writes that change a value. Steps on several keys must all be OpPeek, or all be writes.
// The results, and the values in them, are good until the next call.
func (k *Keyspace) Do(ctx context.Context, steps []Step) ([]Result, error) {
	oneKey, err := checkSteps(steps)
	if err == nil {
		err = k.prepare(ctx, len(steps))
	}
	switch {
	case err != nil || len(steps) == 0:
	case oneKey:
		err = k.doOnOneKey(ctx, steps)
	default:
		err = k.doOnManyKeys(ctx, steps)
	}
	results := k.results
	if k.opened = nil; cap(k.plain) > keptBytes || cap(k.results) > keptBytes/64 {
		k.plain, k.results = nil, nil
	}
	if err != nil {
		return nil, err
	}
	return results, nil
}

func checkSteps(steps []Step) (oneKey bool, err error) {
	size, oneKey, peeks, writes := 0, true, true, true
	for i := range steps {
		step := &steps[i]
		if len(step.Key) > MaxStoreKey {
			return false, refuse(Invalid, "a key may have %d bytes, and this has %d", MaxStoreKey, len(step.Key))
		}
		if size += len(step.Value); len(step.Value) > MaxStoreValue {
			return false, refuse(Invalid, "a value may have %d bytes, and this has %d", MaxStoreValue, len(step.Value))
		}
		oneKey = oneKey && string(step.Key) == string(steps[0].Key)
		peeks, writes = peeks && step.Op == OpPeek, writes && step.Op != OpPeek && step.Op != OpGet
	}
	switch {
	case len(steps) > MaxSteps || size > MaxStepBytes:
		return false, refuse(Invalid, "one command or transaction may have %d steps, and %d bytes of values", MaxSteps, MaxStepBytes)
	case !oneKey && !peeks && !writes:
		return false, refuse(Invalid, "the commands of one transaction must all name one key")
	}
	return oneKey, nil
}

// prepare asks for the realm's key each time, since a restore may bring another.
func (k *Keyspace) prepare(ctx context.Context, steps int) error {
	key, err := k.store.keys.StoreKey(ctx, k.caller.Realm)
	if err != nil {
		return err
	}
	if key != k.key {
		k.key, k.names = key, key.Names(k.caller.Caller, k.database)
	}
	k.results = slices.Grow(k.results[:0], steps)[:steps]
	return nil
}

func (k *Keyspace) doOnOneKey(ctx context.Context, steps []Step) error {
	k.name = k.names.Of(steps[0].Key)
	if k.mayChangeNothing(steps) {
		if answered, err := k.fromMemory(ctx, steps, k.results); answered || err != nil {
			return err
		}
	}
	return k.commit(ctx, steps, k.results)
}

// doOnManyKeys answers from memory for as long as it can, and commits the rest together.
func (k *Keyspace) doOnManyKeys(ctx context.Context, steps []Step) (err error) {
	for i := range steps {
		answered := false
		if k.name = k.names.Of(steps[i].Key); k.mayChangeNothing(steps[i : i+1]) {
			if answered, err = k.fromMemory(ctx, steps[i:i+1], k.results[i:i+1]); err != nil {
				return err
			}
		}
		if !answered {
			return k.commit(ctx, steps[i:], k.results[i:])
		}
	}
	return nil
}

// open returns the bytes of a value of the key at hand.
func (k *Keyspace) open(v *fsm.Value) (_ []byte, err error) {
	if len(k.opened) > 0 && len(v.Sealed) > 0 && &k.opened[0] == &v.Sealed[0] {
		return k.plain, nil
	}
	if k.plain, err = k.key.Open(k.plain[:0], &k.name, v.Sealed); err != nil {
		k.opened = nil
		return nil, fmt.Errorf("open a value of realm %s: %w", k.caller.Realm, err)
	}
	k.opened = v.Sealed
	return k.plain, nil
}

// lifetime is how long a value with no expiry of its own lasts. A value is no session,
// so a client that may use no policy has values too, which go by the default one.
func (k *Keyspace) lifetime() (fsm.Duration, error) {
	name := k.caller.DefaultPolicy()
	policy := k.store.service.policies(k.caller.Realm)[name]
	if policy == nil {
		return 0, refuse(Invalid, "this client's policy %q is no longer in the config", name)
	}
	return span(policy.MaxLifetime), nil
}

// peeked is the result of an OpPeek that found a value. expires is zero unless that has its own expiry.
func peeked(expires, now fsm.Time) Result {
	if expires == 0 {
		return Result{Done: true, TimeLeft: -1}
	}
	return Result{Done: true, TimeLeft: max(expires.Sub(now), 0)}
}
