package identity

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// LogoutRoutes ends sessions on the word of a realm's issuers, by OpenID Connect
// back-channel logout and by pushed CAEP events (RFC 8935).
func LogoutRoutes(logouts *sessions.Logouts, a *auth.Authenticator) []httpkit.Route {
	l := &logoutReceiver{logouts: logouts, auth: a}
	return []httpkit.Route{
		{Method: http.MethodPost, Pattern: "/oidc/backchannel-logout", Public: true, Lane: httpkit.LaneLogout, Handler: httpkit.WithOAuthErrors(l.backchannel)},
		{Method: http.MethodPost, Pattern: "/caep/events", Public: true, Lane: httpkit.LaneLogout, Handler: l.securityEvent},
	}
}

type logoutReceiver struct {
	logouts *sessions.Logouts
	auth    *auth.Authenticator
}

func (l *logoutReceiver) backchannel(w http.ResponseWriter, r *httpkit.Request) error {
	form, err := httpkit.ReadForm(r)
	token := strings.TrimSpace(form.Get("logout_token"))
	if err == nil && token == "" {
		err = httpkit.BadRequest("logout_token is missing")
	}
	if err == nil {
		err = l.carryOut(r, token, l.auth.VerifyLogout, sessions.Backchannel)
	}
	if err == nil {
		w.WriteHeader(http.StatusOK)
		return nil
	}
	l.auth.NoteRefusedLogout(token, err)
	if errors.Is(err, auth.ErrInvalid) {
		return httpkit.BadRequest("%v", err)
	}
	return err
}

func (l *logoutReceiver) securityEvent(w http.ResponseWriter, r *httpkit.Request) error {
	token, err := httpkit.ReadText(r)
	unreadable := err != nil && httpkit.AsProblem(err).Status != http.StatusServiceUnavailable
	if err == nil {
		err = l.carryOut(r, string(token), l.auth.VerifySecurityEvent, sessions.CAEP)
	}
	if err == nil {
		w.WriteHeader(http.StatusAccepted)
		return nil
	}
	l.auth.NoteRefusedLogout(string(token), err)
	if unreadable || errors.Is(err, auth.ErrInvalid) {
		return refuseSecurityEvent(w, err)
	}
	return err
}

// carryOut checks a provider's token, counts the request as that provider's, and ends the sessions.
func (l *logoutReceiver) carryOut(r *httpkit.Request, token string, verify func(context.Context, string) (auth.Logout, error), channel sessions.LogoutChannel) error {
	var logout auth.Logout
	err := httpkit.Identify(r, func() (_ fair.Caller, err error) {
		logout, err = verify(r.Context(), token)
		return fair.Caller{Realm: logout.Realm, Client: logout.Issuer}, err
	})
	if err != nil {
		return err
	}
	return l.logouts.Apply(r.Context(), logout, channel)
}

// refuseSecurityEvent tells the transmitter not to send that token again.
func refuseSecurityEvent(w http.ResponseWriter, cause error) error {
	code := "invalid_request"
	switch {
	case errors.Is(cause, auth.ErrIssuer):
		code = "invalid_issuer"
	case errors.Is(cause, auth.ErrAudience):
		code = "invalid_audience"
	case errors.Is(cause, auth.ErrKey):
		code = "invalid_key"
	}
	w.Header().Set("Content-Language", "en")
	return httpkit.WriteJSON(w, http.StatusBadRequest, struct {
		Code        string `json:"err"`
		Description string `json:"description"`
	}{code, cause.Error()})
}
