package sessionapi

import (
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// tokenHandlers serves the operations of sessions.Tokens.
type tokenHandlers struct{ tokens *sessions.Tokens }

// tokenField is the token in a body. It drops the line break that a token
// picks up in a file.
type tokenField struct {
	Token *string `json:"token"`
}

func (f tokenField) text() (string, error) {
	if f.Token == nil {
		return "", httpkit.BadRequest("token is missing")
	}
	return strings.TrimSpace(*f.Token), nil
}

// device is sessions.Device in a body.
type device struct {
	UserAgent string `json:"user_agent"`
	IPAddress string `json:"ip_address"`
}

// grantAnswer hands out a session's credentials.
type grantAnswer struct {
	ID        string       `json:"id"`
	Token     string       `json:"token"`
	ExpiresAt httpkit.Time `json:"expires_at"`
	entity
	Subject    nullable     `json:"subject"`
	Scopes     []string     `json:"scopes"`
	Binding    string       `json:"binding"`
	Bindable   bool         `json:"bindable,omitzero"`
	BoundAt    httpkit.Time `json:"bound_at,omitzero"`
	BindDevice string       `json:"bind_device,omitzero"`
	*accessAnswer
}

type accessAnswer struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	ExpiresIn   int64  `json:"expires_in"`
}

func writeGrant(w http.ResponseWriter, status int, g sessions.Grant) error {
	binding := fsm.Bound
	if g.Subject == "" {
		binding = fsm.Bindable
	}
	answer := grantAnswer{
		ID: g.ID, Token: g.Token, ExpiresAt: httpkit.Time(g.Period.Deadline), entity: entityOf(g.Period),
		Subject: nullable(g.Subject), Scopes: httpkit.OrEmpty(g.Scopes), BindDevice: deviceBinding(&g.Terms),
		Binding: bindingName(binding), Bindable: binding == fsm.Bindable, BoundAt: httpkit.Time(g.Period.BoundAt),
	}
	if g.Access != nil {
		answer.accessAnswer = &accessAnswer{AccessToken: g.Access.Text, TokenType: "Bearer", ExpiresIn: g.Access.ExpiresIn}
	}
	return httpkit.WriteJSON(w, status, answer)
}

// create is POST /session/.
func (h tokenHandlers) create(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		entityBody
		device
		Replaces *string `json:"replaces"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	var g sessions.Grant
	var err error
	if body.Replaces != nil {
		g, err = h.tokens.Replace(r.Context(), &r.Principal, sessions.ReplaceRequest{
			Token: strings.TrimSpace(*body.Replaces), Spec: body.spec(), From: sessions.Device(body.device),
			IdempotencyKey: httpkit.FirstValue(r.Header, "Idempotency-Key"),
		})
	} else {
		g, err = h.tokens.Create(r.Context(), &r.Principal, body.spec(), sessions.Device(body.device))
	}
	if err != nil {
		return err
	}
	w.Header().Set("Location", sessionLink(r, g.ID))
	return writeGrant(w, http.StatusCreated, g)
}

// refresh is POST /token/refresh.
func (h tokenHandlers) refresh(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		tokenField
		device
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	g, err := h.tokens.Refresh(r.Context(), &r.Principal, sessions.RefreshRequest{
		Token: text, From: sessions.Device(body.device), IdempotencyKey: httpkit.FirstValue(r.Header, "Idempotency-Key"),
	})
	if err != nil {
		return err
	}
	return writeGrant(w, http.StatusOK, g)
}

// bind is POST /token/bind.
func (h tokenHandlers) bind(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		tokenField
		Subject string   `json:"subject"`
		Era     *string  `json:"era"`
		Scopes  []string `json:"scopes"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	g, err := h.tokens.Bind(r.Context(), &r.Principal, sessions.BindRequest{Token: text, Subject: body.Subject, Era: body.Era, Scopes: body.Scopes})
	if err != nil {
		return err
	}
	return writeGrant(w, http.StatusOK, g)
}

// revoke is POST /token/revoke.
func (h tokenHandlers) revoke(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		tokenField
		explanation
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	revocation, err := h.tokens.Revoke(r.Context(), &r.Principal, text, sessions.Explanation(body.explanation))
	if err != nil {
		return err
	}
	return writeRevocation(w, revocation)
}
