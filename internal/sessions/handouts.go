package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
)

// RetryingCluster is a Cluster on which a write that ended in a 503 can be
// retried, though it used up a token or a ticket. A real node is one.
type RetryingCluster interface {
	Cluster
	HandOut(ctx context.Context, command fsm.Command, prepare func(fsm.Outcome) error) error
}

// handOut submits a command whose answer cannot be asked for again, and has
// answer turn the outcome into that answer. All that can fail after the write
// belongs in answer: once handOut has succeeded, the cluster takes it that the
// caller was told, and a retry is a second use.
func handOut[T any](ctx context.Context, node Cluster, command fsm.Command, answer func(fsm.Outcome) (T, error)) (T, error) {
	retrying, ok := node.(RetryingCluster)
	if !ok {
		return submit(ctx, node, command, answer)
	}
	var result, none T
	err := retrying.HandOut(ctx, command, func(out fsm.Outcome) (err error) {
		result, err = answer(out)
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

// submit is handOut for a command that needs no help to be retried.
func submit[T any](ctx context.Context, node Cluster, command fsm.Command, answer func(fsm.Outcome) (T, error)) (none T, err error) {
	out, err := node.Submit(ctx, command)
	if err != nil {
		return none, err
	}
	return answer(out)
}
