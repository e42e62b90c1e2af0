package events

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	subscriptionDay httpkit.Duration = 24 * 3600 * 1000

	minHeartbeat     httpkit.Duration = 50
	defaultHeartbeat httpkit.Duration = 5000

	minSubscriptionLease httpkit.Duration = 100
	maxSubscriptionLease                  = 365 * subscriptionDay
	// quietLease is the default subscription lease where there is no heartbeat to
	// renew it. If it were a day, one quiet weekend would end the logouts.
	quietLease = 90 * subscriptionDay

	maxAuthorizationHeader = 8 << 10
)

// subscriptionRequest is the body of PUT /subscriptions/{name}.
type subscriptionRequest struct {
	URL           string              `json:"url"`
	Format        subscription.Format `json:"format"`
	States        []string            `json:"states"`
	Audience      string              `json:"audience"`
	Heartbeat     json.RawMessage     `json:"heartbeat"`
	Lease         json.RawMessage     `json:"lease"`
	After         string              `json:"after"`
	Authorization *string             `json:"authorization_header"`
}

// editFor checks a request, and returns the change that it asks for.
func (s Subscriptions) editFor(r *httpkit.Request, body *subscriptionRequest) (func(*subscription.Draft) error, error) {
	spec, lease, err := body.terms()
	if err != nil {
		return nil, err
	}
	if spec.Audience, err = s.audience(r.Principal, body.Audience); err != nil {
		return nil, err
	}
	after, err := fsm.ParseCursor(body.After)
	if err != nil {
		return nil, httpkit.BadRequest("after is %v", err)
	}
	var authorization string
	if body.Authorization != nil {
		if authorization, err = checkAuthorizationHeader(*body.Authorization); err != nil {
			return nil, err
		}
	}
	if err := s.checkDestination(r, "url", spec.URL); err != nil {
		return nil, err
	}
	return func(d *subscription.Draft) error {
		before := d.Spec
		d.Spec, d.Lease = spec, fsm.Duration(lease)
		if spec.Format == subscription.FormatCAEP {
			if before.Format == subscription.FormatCAEP {
				d.Spec.Stream = before.Stream
			}
			if !slices.Contains(d.Spec.Stream.Requested, subscription.SessionRevoked) {
				d.Spec.Stream.Requested = []string{subscription.SessionRevoked}
			}
		}
		switch {
		case body.Authorization != nil:
			d.SetAuthorization(authorization)
		case sameOrigin(before.URL, spec.URL): // a credential must not follow the URL to another server
			d.Spec.SealedAuthorization = before.SealedAuthorization
		}
		d.Restart, d.After = body.After != "", after
		return nil
	}, nil
}

func sameOrigin(a, b string) bool {
	first, firstErr := url.Parse(a)
	second, secondErr := url.Parse(b)
	return firstErr == nil && secondErr == nil && first.Scheme == second.Scheme &&
		strings.EqualFold(first.Hostname(), second.Hostname()) && portOf(first) == portOf(second)
}

func portOf(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}

// terms reads the fields that can be checked without knowing the caller.
func (body *subscriptionRequest) terms() (spec subscription.Spec, lease httpkit.Duration, err error) {
	spec = subscription.Spec{URL: body.URL, Format: cmp.Or(body.Format, subscription.FormatDSM)}
	if spec.States, err = parseSubscribedStates(body.States); err != nil {
		return spec, 0, err
	}
	heartbeat, err := durationWithin("heartbeat", "off", body.Heartbeat, defaultHeartbeat, minHeartbeat, subscriptionDay)
	if err != nil {
		return spec, 0, err
	}
	switch spec.Format {
	case subscription.FormatDSM:
		spec.Heartbeat, lease = fsm.Duration(heartbeat), subscriptionDay
		if spec.Heartbeat == subscription.Forever {
			lease = quietLease
		}
	case subscription.FormatCAEP, subscription.FormatLogout:
		lease = quietLease
	default:
		return spec, 0, httpkit.BadRequest("format must be dsm, caep or oidc-logout")
	}
	lease, err = durationWithin("lease", "forever", body.Lease, lease, minSubscriptionLease, maxSubscriptionLease)
	return spec, lease, err
}

// durationWithin reads a duration, or the word for an endless one. That may also
// be given as the number that answers show, so that one can be sent back.
func durationWithin(field, endless string, given json.RawMessage, fallback, least, most httpkit.Duration) (httpkit.Duration, error) {
	const forever = httpkit.Duration(subscription.Forever)
	if string(given) == strconv.Quote(endless) {
		return forever, nil
	}
	d := fallback
	if given != nil && json.Unmarshal(given, &d) != nil || d != forever && (d < least || d > most) {
		return 0, httpkit.BadRequest("%s must be from %v to %v, in seconds or as text such as \"30m\", or else %q", field, least, most, endless)
	}
	return d, nil
}

func parseSubscribedStates(names []string) (subscription.States, error) {
	states := subscription.States{Revoked: names == nil}
	for _, name := range names {
		switch name {
		case fsm.Revoked.String():
			states.Revoked = true
		case fsm.Expired.String():
			states.Expired = true
		default:
			return states, httpkit.BadRequest("states may hold revoked and expired, but not %.64q", name)
		}
	}
	if !states.Any() {
		return states, httpkit.BadRequest("states must hold revoked, expired or both")
	}
	return states, nil
}

// audience returns the aud of a caller's messages.
func (s Subscriptions) audience(p auth.Principal, asked string) (string, error) {
	cfg := s.Config()
	if asked == "" {
		return subscription.OwnAudience(cfg, p.Caller), nil
	}
	if !subscription.MayAddress(cfg, p.Caller, p.Audiences, asked) {
		return "", httpkit.Forbidden("the audience %.256q is neither this client's id nor among its configured audiences", asked)
	}
	return asked, nil
}

func (s Subscriptions) checkDestination(r *httpkit.Request, field, url string) error {
	if url == "" {
		return httpkit.BadRequest("%s must not be missing or empty", field)
	}
	if err := httpkit.TakeTurn(r); err != nil { // a look-up takes sockets
		return err
	}
	if err := egress.Guard(s.Config().Webhooks.AllowNetworks).CheckURL(r.Context(), s.Resolver, url); err != nil {
		return httpkit.BadRequest("%s: %v", field, err)
	}
	return nil
}

// checkAuthorizationHeader drops the line break that a secret read from a file has.
func checkAuthorizationHeader(header string) (string, error) {
	if header = strings.TrimSpace(header); header == "" {
		return "", nil
	}
	return header, httpkit.CheckTextUpTo("authorization_header", header, maxAuthorizationHeader)
}
