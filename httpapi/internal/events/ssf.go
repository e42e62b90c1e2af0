package events

import (
	"cmp"
	"context"
	"crypto/rand"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	ssfMetadataPath = "/.well-known/ssf-configuration"
	ssfStreamsPath  = "/ssf/streams"
	ssfStatusPath   = "/ssf/status"
	ssfVerifyPath   = "/ssf/verify"
	ssfPollPath     = "/ssf/poll/"

	deliveryPush = "urn:ietf:rfc:8935"
	deliveryPoll = "urn:ietf:rfc:8936"

	streamEnabled = "enabled"
	maxStreamText = 1024

	// ssfLongPoll is shorter than the 30 s after which many clients and proxies give up.
	ssfLongPoll = 20 * time.Second
)

// StreamPoller hands out a polled stream's events.
type StreamPoller interface {
	Poll(context.Context, fsm.SubscriptionKey, subscription.Poll) (subscription.Polled, error)
}

// transmitter is a Shared Signals (SSF 1.0) transmitter. A stream is a
// subscription of format caep, and its id is the subscription's name.
type transmitter struct {
	Subscriptions
	poller StreamPoller
}

// SharedSignalsRoutes serves /ssf/ and each realm's transmitter metadata.
func SharedSignalsRoutes(s Subscriptions, poller StreamPoller) []httpkit.Route {
	const (
		manage = auth.ScopeSubscribe | auth.ScopeSSFManage
		read   = manage | auth.ScopeSSFRead
	)
	t := transmitter{s, poller}
	routes := []httpkit.Route{
		{Method: http.MethodPost, Pattern: ssfStreamsPath, Scopes: manage, Handler: t.createStream},
		{Method: http.MethodGet, Pattern: ssfStreamsPath, Scopes: read, Handler: t.readStreams},
		{Method: http.MethodPatch, Pattern: ssfStreamsPath, Scopes: manage, Handler: t.changeStream},
		{Method: http.MethodPut, Pattern: ssfStreamsPath, Scopes: manage, Handler: t.changeStream},
		{Method: http.MethodDelete, Pattern: ssfStreamsPath, Scopes: manage, Handler: t.deleteStream},
		{Method: http.MethodGet, Pattern: ssfStatusPath, Scopes: read, Handler: t.readStatus},
		{Method: http.MethodPost, Pattern: ssfStatusPath, Scopes: manage, Handler: t.setStatus},
		{Method: http.MethodPost, Pattern: ssfVerifyPath, Scopes: manage, Handler: t.verify},
		{Method: http.MethodPost, Pattern: ssfPollPath + "{stream_id}", Scopes: manage, Lane: httpkit.LaneWait, Handler: t.poll},
		// SSF puts an issuer's path after the well-known name.
		httpkit.RealmRoute(s.Config, ssfMetadataPath+"/realms/{realm}", t.metadata),
	}
	return append(routes, httpkit.RealmDocument(s.Config, ssfMetadataPath, t.metadata)...)
}

func (t transmitter) metadata(w http.ResponseWriter, _ *httpkit.Request, realm string) error {
	type scheme struct {
		Spec string `json:"spec_urn"`
	}
	cfg := t.Config()
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Version       string   `json:"spec_version"`
		Issuer        string   `json:"issuer"`
		Keys          string   `json:"jwks_uri"`
		Methods       []string `json:"delivery_methods_supported"`
		Configuration string   `json:"configuration_endpoint"`
		Status        string   `json:"status_endpoint"`
		Verification  string   `json:"verification_endpoint"`
		Schemes       []scheme `json:"authorization_schemes"`
		Subjects      string   `json:"default_subjects"`
	}{
		Version:       "1_0",
		Issuer:        cfg.IssuerURL(realm),
		Keys:          cfg.IssuerURL(realm) + httpkit.JWKSPath,
		Methods:       []string{deliveryPush, deliveryPoll},
		Configuration: cfg.PublicURL + ssfStreamsPath,
		Status:        cfg.PublicURL + ssfStatusPath,
		Verification:  cfg.PublicURL + ssfVerifyPath,
		Schemes:       []scheme{{"urn:ietf:rfc:6749"}},
		Subjects:      "ALL",
	})
}

// stream returns the caller's stream. Naming a stream restarts its inactivity timeout.
func (t transmitter) stream(r *httpkit.Request, id string) (subscription.Status, error) {
	if err := httpkit.CheckText("stream_id", id); err != nil {
		return subscription.Status{}, err
	}
	sub, err := t.Store.Get(r.Context(), ownSubscription(r, id))
	if err == nil && sub.Spec.Format != subscription.FormatCAEP {
		err = subscription.ErrNotFound
	}
	if err == nil {
		err = t.Store.Renew(r.Context(), &sub.Subscription)
	}
	return sub, subscriptionProblem(err)
}

// edit changes the caller's stream, which must exist.
func (t transmitter) edit(r *httpkit.Request, id string, change func(*subscription.Draft) error) (subscription.Status, error) {
	if err := httpkit.CheckText("stream_id", id); err != nil {
		return subscription.Status{}, err
	}
	sub, _, err := t.Store.Update(r.Context(), ownSubscription(r, id), func(d *subscription.Draft) error {
		if !d.Exists || d.Spec.Format != subscription.FormatCAEP {
			return subscription.ErrNotFound
		}
		return change(d)
	})
	return sub, subscriptionProblem(err)
}

type streamStatus struct {
	StreamID string `json:"stream_id"`
	Status   string `json:"status"`
	Reason   string `json:"reason,omitempty"`
}

func writeStreamStatus(w http.ResponseWriter, sub *subscription.Status) error {
	stream := sub.Spec.Stream
	return httpkit.WriteJSON(w, http.StatusOK, streamStatus{sub.Name, cmp.Or(string(stream.Suspension), streamEnabled), stream.SuspensionReason})
}

func (t transmitter) readStatus(w http.ResponseWriter, r *httpkit.Request) error {
	sub, err := t.stream(r, r.URL.Query().Get("stream_id"))
	if err != nil {
		return err
	}
	return writeStreamStatus(w, &sub)
}

func (t transmitter) setStatus(w http.ResponseWriter, r *httpkit.Request) error {
	var body streamStatus
	if err := r.DecodeLenient(&body); err != nil {
		return err
	}
	status := subscription.Suspension(body.Status)
	if body.Status == streamEnabled {
		status = ""
	} else if status != subscription.Paused && status != subscription.Disabled {
		return httpkit.BadRequest("status must be enabled, paused or disabled")
	}
	if err := checkStreamText("reason", body.Reason); err != nil {
		return err
	}
	sub, err := t.edit(r, body.StreamID, func(d *subscription.Draft) error {
		d.Spec.Stream.Suspension, d.Spec.Stream.SuspensionReason = status, body.Reason
		if status == subscription.Disabled {
			d.Spec.Stream.Verifications = nil
		}
		return nil
	})
	if err != nil {
		return err
	}
	return writeStreamStatus(w, &sub)
}

// checkStreamText bounds free text, which is only ever handed back as JSON.
func checkStreamText(field, text string) error {
	if len(text) > maxStreamText {
		return httpkit.BadRequest("%s must be at most %d bytes, not %d", field, maxStreamText, len(text))
	}
	return nil
}

func (t transmitter) verify(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		StreamID string `json:"stream_id"`
		State    string `json:"state"`
	}
	if err := r.DecodeLenient(&body); err != nil {
		return err
	}
	if err := checkStreamText("state", body.State); err != nil {
		return err
	}
	_, err := t.edit(r, body.StreamID, func(d *subscription.Draft) error {
		stream := &d.Spec.Stream
		if len(stream.Verifications) >= subscription.MaxVerifications {
			return httpkit.NewProblem(http.StatusTooManyRequests, httpkit.CodeUnavailable, "%d verification events are still waiting for the receiver", len(stream.Verifications))
		}
		if stream.Suspension != subscription.Disabled {
			stream.Verifications = append(stream.Verifications, subscription.Verification{ID: rand.Text(), State: body.State})
		}
		return nil
	})
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// pollRequest is the body of RFC 8936.
type pollRequest struct {
	MaxEvents   *int     `json:"maxEvents"`
	Immediately bool     `json:"returnImmediately"`
	Ack         []string `json:"ack"`
	Errors      map[string]struct {
		Code        string `json:"err"`
		Description string `json:"description"`
	} `json:"setErrs"`
}

func (t transmitter) poll(w http.ResponseWriter, r *httpkit.Request) error {
	var body pollRequest
	if err := r.DecodeLenient(&body); err != nil {
		return err
	}
	poll := subscription.Poll{Acked: body.Ack, Refused: map[string]string{}, MaxEvents: math.MaxInt, Stop: r.Closing()}
	if body.MaxEvents != nil {
		if poll.MaxEvents = *body.MaxEvents; poll.MaxEvents < 0 {
			return httpkit.BadRequest("maxEvents must not be negative")
		}
	}
	for jti, refusal := range body.Errors {
		poll.Refused[jti] = strings.TrimSpace(refusal.Code + " " + refusal.Description)
	}
	if !body.Immediately {
		poll.Wait = ssfLongPoll
		httpkit.AllowTime(w, poll.Wait)
	}
	polled, err := t.poller.Poll(r.Context(), ownSubscription(r, r.Param("stream_id")), poll)
	if err == nil {
		err = httpkit.Reauthenticate(r)
	}
	if err != nil {
		return subscriptionProblem(err)
	}
	if polled.Tokens == nil {
		polled.Tokens = map[string]string{}
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Sets map[string]string `json:"sets"`
		More bool              `json:"moreAvailable"`
	}{polled.Tokens, polled.More})
}
