package sessions

import (
	"bytes"
	"context"
	"math"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

// This file answers the steps that need no commit: reads, and writes that change
// nothing but a later expiry. Most frameworks send one of each on every request.

// mayChangeNothing looks at this node's state without a read lease, so that a write
// which plainly changes something never waits for a read first.
func (k *Keyspace) mayChangeNothing(steps []Step) bool {
	for i := range steps {
		switch step := &steps[i]; {
		case step.Op == OpDelete, step.Op == OpSet && step.Only == IfAbsent:
			return false
		case step.Op == OpSet:
			if v := k.store.node.State().Value(k.name, nil); !k.holds(&v, step.Value) {
				return false
			}
		}
	}
	return true
}

func (k *Keyspace) holds(v *fsm.Value, value []byte) bool {
	if len(v.Sealed) != len(value)+storekey.Overhead {
		return false
	}
	plain, err := k.open(v)
	return err == nil && bytes.Equal(plain, value)
}

// fromMemory reports false, having done nothing, if the steps must be committed.
func (k *Keyspace) fromMemory(ctx context.Context, steps []Step, results []Result) (answered bool, err error) {
	v, at, err := k.store.node.ReadValue(ctx, k.name)
	if err != nil {
		return false, err
	}
	var expiry Expiry // the last one given
	used, written := false, false
	for i := range steps {
		step := &steps[i]
		if step.Op == OpSet && !k.holds(&v, step.Value) {
			return false, nil
		}
		if results[i] = (Result{Done: v.Found()}); !v.Found() {
			continue
		}
		switch step.Op {
		case OpPeek:
			results[i] = peeked(ownExpiry(&v, expiry, at.Now), at.Now)
			continue
		case OpGet:
			if results[i].Value, err = k.open(&v); err != nil {
				return false, err
			}
		}
		used, written = true, written || step.Op != OpGet || step.Expiry.Kind != KeepExpiry
		switch {
		case step.Expiry.Kind >= ExpireIn && step.Expiry.At(at.Now) <= at.Now:
			return false, nil
		case step.Expiry.Kind != KeepExpiry:
			expiry = step.Expiry
		}
	}
	use := clusterapi.ValueUse{Touch: used && v.SessionDeadline != 0 && at.Now >= v.ActivityDue && k.caller.Has(auth.ScopeUpdate)}
	if written {
		return k.extend(&v, at, expiry, use)
	}
	if use.Touch && !k.store.node.UseValueLater(k.name, v, at, use) {
		// The value was live when it was read, and some stores lose the session on any error.
		_, _ = k.store.node.Submit(ctx, fsm.UseValues{Uses: []fsm.ValueUse{{Key: k.name, Touch: true}}})
	}
	return true, nil
}

// ownExpiry is when v ends once it has been given expiry, or zero if it then has none of its own.
func ownExpiry(v *fsm.Value, expiry Expiry, now fsm.Time) fsm.Time {
	switch {
	case expiry.Kind >= ExpireIn:
		return expiry.At(now)
	case expiry.Kind == KeepExpiry && v.OwnExpiry:
		return v.Expires
	}
	return 0
}

// extend leaves the new expiry of an unchanged value for a later batch, if it may.
func (k *Keyspace) extend(v *fsm.Value, at clusterapi.Reading, expiry Expiry, use clusterapi.ValueUse) (bool, error) {
	node := k.store.node
	switch hasOwn := ownExpiry(v, expiry, at.Now) != 0; {
	case hasOwn != v.OwnExpiry:
		return false, nil
	case !hasOwn:
		lifetime, err := k.lifetime()
		if err != nil {
			return false, err
		}
		use.Earliest, use.Latest = node.Now().Add(lifetime), math.MaxInt64
	case expiry.Kind == KeepExpiry:
		use.Latest = math.MaxInt64
	case expiry.Kind == ExpireAt:
		// One that repeats the expiry is committed: it shortens any extension that waits at another node.
		use.Earliest = expiry.At(at.Now)
		use.Latest = use.Earliest - 1
	default:
		use.Earliest, use.Latest = expiry.At(min(node.Now(), at.Now)), expiry.At(at.Now)
	}
	if !node.UseValueLater(k.name, *v, at, use) {
		return false, nil
	}
	k.store.extended.Add(1)
	return true, nil
}
