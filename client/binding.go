package client

import (
	"cmp"
	"errors"
	"net/http"
	"time"
)

// A bindState says whether a session can still be bound. A bind gives a visitor's id
// to a user, and is not in the feed. So unlike validity, "bindable" goes stale unseen.
// The values are stored in seals.
type bindState uint8

const (
	untold   bindState = iota // by a cluster in format 1, or by a seal of the first release
	bindable                  // it has a token and no subject
	settled                   // it has a subject, or no token by which to get one
)

// A binding is what is known of how a session is tied to a user and a device.
type binding struct {
	state   bindState
	boundAt time.Time // zero unless a bind settled it
	// device is the session's bind_device. Only a check tells it, so it may be empty.
	device string
	// fromSeal is set if no node has told this cache, and boundAt is then unknown.
	fromSeal bool
}

// The values of bind_device.
const (
	bindNothing   = "none"
	bindUserAgent = "user_agent"
	bindIPAddress = "ip_address"
)

// bindingFields are a binding in an answer's body.
type bindingFields struct {
	Binding    string    `json:"binding,omitzero"`
	Bindable   bool      `json:"bindable,omitzero"`
	BoundAt    time.Time `json:"bound_at,omitzero"`
	BindDevice string    `json:"bind_device,omitzero"`
}

func (f bindingFields) binding() binding {
	b := binding{boundAt: f.BoundAt, device: f.BindDevice}
	if f.Bindable {
		b.state = bindable
	} else if f.Binding != "" {
		b.state = settled
	}
	return b
}

func bindingOfHeaders(h http.Header) (binding, error) {
	f := bindingFields{Binding: h.Get("DSM-Binding"), Bindable: h.Get("DSM-Bindable") != "", BindDevice: h.Get("DSM-Bind-Device")}
	if at := h.Get("DSM-Bound-At"); at != "" && f.BoundAt.UnmarshalText([]byte(at)) != nil {
		return binding{}, errors.New("dsm: the endpoint's DSM-Bound-At is not a time")
	}
	return f.binding(), nil
}

// merge adds news of the same session, which may have been overtaken on its way.
func (b binding) merge(news binding) binding {
	device := cmp.Or(b.device, news.device)
	if b.state != settled || b.fromSeal && news.state == settled {
		b = news
	}
	b.device = device
	return b
}
