package webhook

import (
	"cmp"
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// setClaims is a Security Event Token (RFC 8417) as Shared Signals narrows it:
// one event, a top-level sub_id, and neither sub nor exp.
type setClaims struct {
	envelope
	Transaction string    `json:"txn"`
	Subject     subjectID `json:"sub_id"`
	Events      struct {
		SessionRevoked *sessionRevoked `json:"https://schemas.openid.net/secevent/caep/event-type/session-revoked,omitempty"`
		Verification   *verification   `json:"https://schemas.openid.net/secevent/ssf/event-type/verification,omitempty"`
		StreamUpdated  *streamUpdated  `json:"https://schemas.openid.net/secevent/ssf/event-type/stream-updated,omitempty"`
	} `json:"events"`
}

// subjectID is a subject identifier (RFC 9493) of format opaque, iss_sub or complex.
type subjectID struct {
	Format  string     `json:"format"`
	ID      string     `json:"id,omitempty"`
	Issuer  string     `json:"iss,omitempty"`
	Subject string     `json:"sub,omitempty"`
	Session *subjectID `json:"session,omitempty"`
	User    *subjectID `json:"user,omitempty"`
}

type sessionRevoked struct {
	Timestamp        int64  `json:"event_timestamp"`
	InitiatingEntity string `json:"initiating_entity,omitempty"`
	ReasonAdmin      struct {
		English string `json:"en"`
	} `json:"reason_admin"`
}

type verification struct {
	State string `json:"state,omitempty"`
}

type streamUpdated struct {
	Status string `json:"status"`
	Reason string `json:"reason"`
}

func (m *minter) mintSET(ctx context.Context, sub *subscription.Subscription, n notice) (string, error) {
	claims := setClaims{envelope: m.envelope(sub, n.jti(sub)), Subject: subjectID{Format: "opaque", ID: sub.Name}}
	claims.Transaction = claims.ID
	switch e := n.event; {
	case n.isVerification():
		claims.Events.Verification = &verification{State: n.verification.State}
	case n.isGap():
		claims.Events.StreamUpdated = &streamUpdated{Status: "enabled", Reason: subscription.FellBehind}
	default:
		claims.Transaction = e.Cursor.String()
		claims.Subject = subjectID{Format: "complex", Session: &subjectID{Format: "opaque", ID: e.ID}}
		if e.Subject != "" {
			claims.Subject.User = &subjectID{Format: "iss_sub", Issuer: m.logoutIdentity(sub.Realm).Issuer, Subject: e.Subject}
		}
		claims.Events.SessionRevoked = sessionRevokedBy(e)
	}
	return m.sign(ctx, sub.Realm, keys.RS256, "secevent+jwt", claims)
}

// sessionRevokedBy names an initiator only where the record shows its kind.
func sessionRevokedBy(e fsm.FeedItem) *sessionRevoked {
	event := &sessionRevoked{Timestamp: e.EndedAt.Std().Unix()}
	event.ReasonAdmin.English = cmp.Or(e.Revocation.Reason, e.State.String())
	switch {
	case e.State == fsm.Expired, e.Revocation.Reason == fsm.ReasonSessionLimit, e.Revocation.Reason == fsm.ReasonTokenReuse:
		event.InitiatingEntity = "policy"
	case e.Subject != "" && e.Revocation.By == e.Subject:
		event.InitiatingEntity = "user"
	}
	return event
}
