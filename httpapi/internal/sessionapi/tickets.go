package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// issueTicket is POST /tickets/.
func (h handlers) issueTicket(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		Purpose        string           `json:"purpose"`
		Subject        string           `json:"subject"`
		TTL            httpkit.Duration `json:"ttl"`
		RevokeSessions bool             `json:"revoke_sessions"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.RevokeSessions {
		if err := r.Require(auth.ScopeInvalidate); err != nil {
			return err
		}
	}
	ticket, err := h.service.IssueTicket(r.Context(), &r.Principal, sessions.TicketRequest{
		Purpose: body.Purpose, Subject: body.Subject, TTL: fsm.Duration(body.TTL), RevokeSessions: body.RevokeSessions,
	})
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusCreated, struct {
		Token     string       `json:"token"`
		ExpiresAt httpkit.Time `json:"expires_at"`
	}{ticket.Token, httpkit.Time(ticket.ExpiresAt)})
}

// redeemTicket is POST /tickets/redeem.
func (h handlers) redeemTicket(w http.ResponseWriter, r *httpkit.Request) error {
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
	redeemed, err := h.service.RedeemTicket(r.Context(), &r.Principal, text, body.Purpose)
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Subject string `json:"subject"`
		Revoked int    `json:"revoked"`
	}{redeemed.Subject, redeemed.Revoked})
}
