package httpapi

import (
	"cmp"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/token"
)

// TicketRoutes serves single-use tickets.
func TicketRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	t := tickets{sessions{node, cfg}}
	return []Route{
		{Method: http.MethodPost, Pattern: "/tickets/", Scopes: auth.ScopeTicket, Handler: t.create},
		{Method: http.MethodPost, Pattern: "/tickets/redeem", Scopes: auth.ScopeTicket, Lane: LaneRevoke, Handler: t.redeem},
	}
}

type tickets struct{ sessions }

func (t tickets) create(w http.ResponseWriter, r *Request) error {
	var body struct {
		Purpose        string   `json:"purpose"`
		Subject        string   `json:"subject"`
		TTL            Duration `json:"ttl"`
		RevokeSessions bool     `json:"revoke_sessions"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.RevokeSessions {
		if err := r.Require(auth.ScopeInvalidate); err != nil {
			return err
		}
	}
	if err := cmp.Or(CheckText("purpose", body.Purpose), CheckText("subject", body.Subject), checkSpan("ttl", body.TTL)); err != nil {
		return err
	}
	ticket := token.New(token.Ticket, t.config().Tokens.Hash)
	out, err := t.node.Submit(r.Context(), fsm.CreateTicket{
		Realm: r.Principal.Realm, Digest: ticket.Digest(),
		Purpose: body.Purpose, Subject: body.Subject, TTL: fsm.Duration(body.TTL), RevokeSessions: body.RevokeSessions,
	})
	if err != nil {
		return err
	}
	if out.Code != fsm.Created {
		return refusal(w, out)
	}
	return WriteJSON(w, http.StatusCreated, struct {
		Token     string `json:"token"`
		ExpiresAt Time   `json:"expires_at"`
	}{ticket.Reveal(), Time(out.Now.Add(fsm.Duration(body.TTL)))})
}

func (t tickets) redeem(w http.ResponseWriter, r *Request) error {
	var body struct {
		tokenField
		Purpose string `json:"purpose"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	if err := CheckText("purpose", body.Purpose); err != nil {
		return err
	}
	command, err := t.redemption(r, text, body.Purpose)
	if err != nil {
		return err
	}
	out, err := t.node.Submit(r.Context(), command)
	switch {
	case err != nil:
		return err
	case out.Code == fsm.NotFound:
		return errUnknownTicket()
	case out.Code == fsm.Ended && out.Period.State == fsm.Expired:
		return NewProblem(http.StatusGone, CodeExpired, "the ticket has expired; issue a new one")
	case out.Code == fsm.Ended:
		return NewProblem(http.StatusGone, CodeRevoked, "the ticket has been used; issue a new one")
	case out.Code != fsm.OK:
		return refusal(w, out)
	}
	return WriteJSON(w, http.StatusOK, struct {
		Subject string `json:"subject"`
		Revoked int    `json:"revoked"`
	}{out.Data, out.Count})
}

// redemption looks the ticket up first, because the command must name the
// subject whose sessions the cluster is to fence.
func (t tickets) redemption(r *Request, text, purpose string) (fsm.RedeemTicket, error) {
	parsed, ok := token.Parse(token.Ticket, text)
	if !ok {
		return fsm.RedeemTicket{}, errUnknownTicket()
	}
	command := fsm.RedeemTicket{Realm: r.Principal.Realm, Digest: parsed.Digest(), Purpose: purpose}
	ticket := t.node.State().Ticket(command.Realm, command.Digest)
	if ticket.State == fsm.Unknown {
		if err := t.node.Barrier(r.Context()); err != nil {
			return command, err
		}
		ticket = t.node.State().Ticket(command.Realm, command.Digest)
	}
	if ticket.Purpose != purpose {
		return command, errUnknownTicket()
	}
	if ticket.RevokeSessions {
		command.RevokeSubject = ticket.Subject
		command.Attribution = fsm.Attribution{By: r.Principal.ClientID, Via: r.Principal.Caller, Reason: purpose}
	}
	return command, nil
}

func errUnknownTicket() error { return NotFound("there is no such ticket for this purpose") }
