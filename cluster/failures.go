package cluster

import (
	"errors"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// failureKinds names the errors that keep their identity between nodes.
func failureKinds() map[string]error {
	return map[string]error{
		"not_leading": errNotLeading, "refused": clusterapi.ErrRefused, "no_such_member": clusterapi.ErrNoSuchMember,
		"bad_backup": clusterapi.ErrBadBackup, "unavailable": clusterapi.ErrUnavailable,
	}
}

func toFailure(err error) peer.Failure {
	if err == nil {
		return peer.Failure{}
	}
	for name, kind := range failureKinds() {
		if errors.Is(err, kind) {
			return peer.Failure{Kind: name, Message: err.Error()}
		}
	}
	return peer.Failure{Kind: "outcome_unknown", Message: err.Error()}
}

func fromFailure(f peer.Failure) error {
	if f.Kind == "" {
		return nil
	}
	if kind, ok := failureKinds()[f.Kind]; ok {
		return remoteError{kind, f.Message}
	}
	return remoteError{clusterapi.ErrOutcomeUnknown, f.Message}
}

// remoteError has the text of another node's error, and matches its kind.
type remoteError struct {
	kind    error
	message string
}

func (e remoteError) Error() string { return e.message }
func (e remoteError) Unwrap() error { return e.kind }
