package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
)

// quotaFormat is the first format whose commands carry a quota.
const quotaFormat = 2

// quotaFor refuses a command that would take its realm past its quota, and
// otherwise returns the quota that the command should carry.
//
// The state machine has the last word. Asking here first keeps a flood of refused
// creates out of the log, and is all that can be done in format 1, where the
// commands that are under way together may therefore pass the quota.
func (s *Service) quotaFor(ctx context.Context, realm string, c fsm.Command) (fsm.Quota, error) {
	quota, state := s.config().QuotaOf(realm), s.node.State()
	admitted := func() bool { return quota.Admits(state.Usage(realm), state.Growth(c)) }
	if quota == (fsm.Quota{}) || state.Format() >= quotaFormat && admitted() {
		return quota, nil
	}
	// This node may be behind a purge, or the creation of the session that c only touches.
	if err := s.node.Barrier(ctx); err != nil {
		return fsm.Quota{}, err
	}
	switch used := state.Usage(realm); {
	case admitted() && state.Format() >= quotaFormat:
		return quota, nil
	case admitted():
		return fsm.Quota{}, nil
	case !fsm.Quota{Records: quota.Records}.Admits(used, state.Growth(c)):
		return fsm.Quota{}, refuse(QuotaExceeded, "realm %s holds %d records, and its quota.records is %d; %s", realm, used.Records, quota.Records, quotaAdvice)
	default:
		return fsm.Quota{}, refuse(QuotaExceeded, "realm %s holds %d bytes, and this would pass its quota.bytes of %d; a stored value counts until it ends, and %s", realm, used.Bytes, quota.Bytes, quotaAdvice)
	}
}

const quotaAdvice = "an ended record counts until it is purged, so wait for that or have the quota raised"
