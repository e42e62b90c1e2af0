package sessions

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

var errContended = fmt.Errorf("%w: other writes keep changing this key", clusterapi.ErrUnavailable)

// commit carries out steps as one fenced command. It goes on if the caller leaves,
// since any write may be a logout.
//
// No outcome carries a value. Steps that read one therefore read it here first, and
// the command takes effect only if that value is still there.
func (k *Keyspace) commit(ctx context.Context, steps []Step, results []Result) error {
	command, err := k.command(steps)
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if !slices.ContainsFunc(steps, func(step Step) bool { return step.Op == OpGet }) {
		return k.submit(ctx, command, steps, results, nil)
	}
	command.Steps = append(command.Steps, fsm.ValueStep{Op: fsm.ExpectValue, Key: k.name})
	for began := time.Now(); ; {
		v, _, err := k.store.node.ReadValue(ctx, k.name)
		var before []byte
		if err == nil && v.Found() {
			before, err = k.open(&v)
		}
		if err != nil {
			return err
		}
		command.Steps[len(steps)].Sealed = v.Sealed[:min(len(v.Sealed), storekey.NonceBytes)]
		if err = k.submit(ctx, command, steps, results, before); !errors.Is(err, errContended) || time.Since(began) > clusterapi.RequestLimit {
			return err
		}
		if err := k.store.node.Barrier(ctx); err != nil {
			return err
		}
	}
}

// command hashes the keys, and finds the links in the values before it seals them.
func (k *Keyspace) command(steps []Step) (c fsm.WriteValues, err error) {
	c = fsm.WriteValues{Realm: k.caller.Realm, Touch: k.caller.Has(auth.ScopeUpdate), Steps: make([]fsm.ValueStep, len(steps), len(steps)+1)}
	for i := range steps {
		step, out := &steps[i], &c.Steps[i]
		*out = fsm.ValueStep{Key: k.names.Of(step.Key), Expiry: step.Expiry}
		switch step.Op {
		case OpGet, OpExpire:
			out.Op = fsm.UseValue
		case OpPeek:
			out.Op = fsm.PeekValue
		case OpDelete:
			out.Op = fsm.DeleteValue
		case OpSet:
			out.Op = [...]fsm.ValueOp{Always: fsm.SetValue, IfAbsent: fsm.SetValueIfAbsent, IfPresent: fsm.SetValueIfPresent}[step.Only]
			out.Links, out.Sealed = k.key.FindLinks(step.Value), k.key.Seal(&out.Key, step.Value)
			k.store.watch.Writing(k.caller, out.Key, step.Value, len(out.Links) > 0)
			if err := checkLinks(out.Links); err != nil {
				return c, err
			}
		}
	}
	c.Lifetime, err = k.lifetime()
	return c, err
}

func checkLinks(links []fsm.Link) error {
	if len(links) <= MaxLinkedSessions {
		return nil
	}
	linked := make(map[fsm.SessionRef]bool)
	for _, link := range links {
		linked[link.Session] = true
	}
	if len(linked) > MaxLinkedSessions {
		return refuse(Invalid, "a value may link to %d sessions, and this links to %d", MaxLinkedSessions, len(linked))
	}
	return nil
}

// submit fills in the results. current is the key's value before the command, if a step reads it.
func (k *Keyspace) submit(ctx context.Context, command fsm.WriteValues, steps []Step, results []Result, current []byte) (err error) {
	if command.Quota, err = k.store.service.quotaFor(ctx, command.Realm, command); err != nil {
		return err
	}
	out, err := k.store.node.Submit(ctx, command)
	switch {
	case err != nil:
		return err
	case out.Code == fsm.Conflict:
		return errContended
	case out.Code != fsm.OK:
		return refusal(out)
	}
	done, err := fsm.ValueResults(out)
	if err != nil || len(done) != len(command.Steps) {
		return fmt.Errorf("%w: the leader's reply is unreadable", clusterapi.ErrOutcomeUnknown)
	}
	for i := range steps {
		switch results[i] = (Result{Done: done[i].Done}); {
		case !done[i].Done:
		case done[i].Dropped:
			k.store.dropped.Add(1)
		case steps[i].Op == OpSet:
			current = steps[i].Value
		case steps[i].Op == OpGet:
			results[i].Value = current
		case steps[i].Op == OpPeek:
			results[i] = peeked(done[i].Expires, out.Now)
		}
	}
	return nil
}
