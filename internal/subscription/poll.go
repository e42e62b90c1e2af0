package subscription

import (
	"errors"
	"time"
)

// ErrPushed means that a stream was polled although its events are pushed.
var ErrPushed = errors.New("this stream's events are pushed, so it cannot be polled")

// Poll is a receiver's request for events (RFC 8936).
type Poll struct {
	// Acked and Refused settle events by their jti. Refused gives the reasons,
	// each of which begins with its error code.
	Acked     []string
	Refused   map[string]string
	MaxEvents int
	// Wait is how long to wait for an event, unless Stop is closed first.
	Wait time.Duration
	Stop <-chan struct{}
}

// Polled is the answer to a Poll.
type Polled struct {
	Tokens map[string]string // by jti
	More   bool
}
