package httpkit

import (
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

// Header names as they go on the wire. Header.Set would spell them "Dsm-", so
// assign to the map.
const (
	StateHeader     = "DSM-State"
	ExpiresInHeader = "DSM-Expires-In"
	BindingHeader   = "DSM-Binding"
	BindableHeader  = "DSM-Bindable"
	BoundAtHeader   = "DSM-Bound-At"

	BindDeviceHeader       = "DSM-Bind-Device"
	InactivityWindowHeader = "DSM-Inactivity-Window"
)

// The header of a 401, and its usual value.
const (
	ChallengeHeader = "WWW-Authenticate"
	BearerChallenge = `Bearer realm="dsm"`
)

// ShowEnded says in a header how a session ended. It does nothing for a state
// that is no end.
func ShowEnded(w http.ResponseWriter, state fsm.State) {
	if state.Ended() {
		w.Header()[StateHeader] = []string{state.String()}
	}
}

// BearerToken returns the token of an "Authorization: Bearer" header.
func BearerToken(h http.Header) (token string, ok bool) {
	scheme, token, _ := strings.Cut(FirstValue(h, "Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimLeft(token, " "), true
}

// FirstValue is Header.Get for a name that is canonical already.
func FirstValue(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}
