package sessions

import (
	"cmp"
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// TicketRequest describes a single-use ticket, such as one in a link that
// resets a password.
type TicketRequest struct {
	Purpose string
	Subject string
	TTL     fsm.Duration
	// RevokeSessions makes the redemption end the subject's sessions. The caller
	// then needs the scope to invalidate.
	RevokeSessions bool
}

// Ticket is a new ticket. The cluster keeps only a digest of Token.
type Ticket struct {
	Token     string
	ExpiresAt fsm.Time
}

// IssueTicket creates a ticket.
func (s *Service) IssueTicket(ctx context.Context, caller *auth.Principal, req TicketRequest) (Ticket, error) {
	if err := cmp.Or(checkText("purpose", req.Purpose), checkText("subject", req.Subject), checkSpan("ttl", req.TTL)); err != nil {
		return Ticket{}, err
	}
	ticket := token.New(token.Ticket, s.config().Tokens.Hash)
	command := fsm.CreateTicket{
		Realm: caller.Realm, Digest: ticket.Digest(),
		Purpose: req.Purpose, Subject: req.Subject, TTL: req.TTL, RevokeSessions: req.RevokeSessions,
	}
	var err error
	if command.Quota, err = s.quotaFor(ctx, caller.Realm, command); err != nil {
		return Ticket{}, err
	}
	out, err := s.node.Submit(ctx, command)
	if err != nil {
		return Ticket{}, err
	}
	if out.Code != fsm.Created {
		return Ticket{}, refusal(out)
	}
	return Ticket{Token: ticket.Reveal(), ExpiresAt: out.Now.Add(req.TTL)}, nil
}

// Redemption is the result of using a ticket.
type Redemption struct {
	Subject string
	Revoked int // how many of the subject's sessions it ended
}

// RedeemTicket uses a ticket up. A ticket for another purpose is left as it
// is, and looks unknown. A redemption that was never answered can be repeated.
func (s *Service) RedeemTicket(ctx context.Context, caller *auth.Principal, text, purpose string) (Redemption, error) {
	if err := checkText("purpose", purpose); err != nil {
		return Redemption{}, err
	}
	command, err := s.redeemCommand(ctx, caller, text, purpose)
	if err != nil {
		return Redemption{}, err
	}
	return handOut(ctx, s.node, command, redemptionOf)
}

func redemptionOf(out fsm.Outcome) (Redemption, error) {
	switch {
	case out.Code == fsm.OK:
		return Redemption{Subject: out.Data, Revoked: out.Count}, nil
	case out.Code == fsm.NotFound:
		return Redemption{}, errUnknownTicket()
	case out.Code == fsm.Ended && out.Period.State == fsm.Expired:
		return Redemption{}, refuse(Expired, "the ticket has expired; issue a new one")
	case out.Code == fsm.Ended:
		return Redemption{}, refuse(Revoked, "the ticket has been used; issue a new one")
	default:
		return Redemption{}, refusal(out)
	}
}

// redeemCommand looks the ticket up first, because the command must name the
// subject whose sessions the cluster is to fence.
func (s *Service) redeemCommand(ctx context.Context, caller *auth.Principal, text, purpose string) (fsm.RedeemTicket, error) {
	parsed, ok := token.Parse(token.Ticket, text)
	if !ok {
		return fsm.RedeemTicket{}, errUnknownTicket()
	}
	command := fsm.RedeemTicket{Realm: caller.Realm, Digest: parsed.Digest(), Purpose: purpose}
	ticket := s.node.State().Ticket(command.Realm, command.Digest)
	if ticket.State == fsm.Unknown {
		if err := s.node.Barrier(ctx); err != nil {
			return command, err
		}
		ticket = s.node.State().Ticket(command.Realm, command.Digest)
	}
	if ticket.Purpose != purpose {
		return command, errUnknownTicket()
	}
	if ticket.RevokeSessions {
		command.RevokeSubject = ticket.Subject
		command.Attribution = fsm.Attribution{By: caller.ClientID, Via: caller.Caller, Reason: purpose}
	}
	return command, nil
}

func errUnknownTicket() error { return refuse(NotFound, "there is no such ticket for this purpose") }
