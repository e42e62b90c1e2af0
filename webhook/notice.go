package webhook

import (
	"crypto/sha256"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// notice is the content of one message of a one-event format. Exactly one of
// verification, event and gap is set.
type notice struct {
	verification subscription.Verification
	event        fsm.FeedItem
	gap          gap
	// before is as far as the cursor may go while an event or a gap is unsettled.
	before fsm.Cursor
}

// A gap tells the receiver that events between two feed positions were purged undelivered.
type gap struct{ after, through uint64 }

func eventNotice(e fsm.FeedItem) notice {
	return notice{event: e, before: fsm.Cursor{Epoch: e.Cursor.Epoch, Position: e.Cursor.Position - 1}}
}

func gapNotice(before fsm.Cursor, lastTold, through uint64) notice {
	return notice{gap: gap{after: lastTold, through: through}, before: before}
}

func (n *notice) isVerification() bool { return n.verification.ID != "" }
func (n *notice) isGap() bool          { return n.gap.through != 0 }

// jti is the same for every attempt at a notice, on any node, so that a receiver
// can drop repeats. A replay that the subscriber asks for gets new ones. A gap
// is named by its start, because purging may move its end meanwhile.
func (n *notice) jti(sub *subscription.Subscription) string {
	if n.isVerification() {
		return n.verification.ID
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d %s %d", sub.Realm, sub.Owner, sub.Name, sub.Generation, n.event.Cursor, n.gap.after))
	return fmt.Sprintf("%x", sum[:16])
}

// settle records in p that the receiver has acknowledged n, or refused it for good.
func (n *notice) settle(p *subscription.Progress, r result, now fsm.Time) {
	if r.kind == refused {
		p.Refuse(subscription.Refusal{Session: n.event.ID, At: now, Cause: r.cause})
	}
	switch {
	case n.isVerification():
		p.Verify(n.verification.ID)
	case n.isGap():
		p.Miss(n.gap.through)
	}
}
