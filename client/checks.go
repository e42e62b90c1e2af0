package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"
)

// Limits of one call.
const (
	maxCheckIDs   = 1000     // the API's
	maxCheckBytes = 60 << 10 // of quoted ids; the client's own, as the API takes more
)

// CheckMany returns the state of each session, in order. One call covers up to
// 1,000 ids, or fewer if they are long.
func (c *Client) CheckMany(ctx context.Context, ids []string) ([]State, error) {
	return c.states(ctx, ids, false)
}

// TouchMany is like [Client.CheckMany], and counts as activity for the valid sessions.
func (c *Client) TouchMany(ctx context.Context, ids []string) ([]State, error) {
	return c.states(ctx, ids, true)
}

func (c *Client) states(ctx context.Context, ids []string, touch bool) ([]State, error) {
	states := make([]State, 0, len(ids))
	for len(states) < len(ids) {
		results, err := c.checkSome(ctx, ids[len(states):], touch)
		if err != nil {
			return nil, err
		}
		for _, r := range results {
			states = append(states, r.State)
		}
	}
	return states, nil
}

// A checkResult is the answer about one of many sessions.
type checkResult struct {
	State     State     `json:"state"`
	ExpiresAt time.Time `json:"expires_at"`
	bindingFields

	sent instant
	date time.Time
}

// checkSome answers for as many of the first ids as fit in a call: one at least.
func (c *Client) checkSome(ctx context.Context, ids []string, touch bool) ([]checkResult, error) {
	if !validID(ids[0]) {
		return []checkResult{{State: NotFound}}, nil
	}
	n := 0
	for size := 0; n < min(len(ids), maxCheckIDs) && validID(ids[n]); n++ {
		if size += quotedSize(ids[n]) + 1; size > maxCheckBytes {
			break
		}
	}
	r := request{method: http.MethodPost, path: "/session-checks"}
	if touch {
		r.retry = idempotent
	}
	var checked struct {
		Time     time.Time     `json:"time"`
		Sessions []checkResult `json:"sessions"`
	}
	a, err := c.call(ctx, r, struct {
		IDs   []string `json:"ids"`
		Touch bool     `json:"touch,omitzero"`
	}{ids[:n], touch}, &checked)
	if err != nil {
		return nil, err
	}
	if len(checked.Sessions) != n {
		return nil, fmt.Errorf("dsm: asked about %d sessions and was told of %d", n, len(checked.Sessions))
	}
	for i := range checked.Sessions {
		checked.Sessions[i].sent, checked.Sessions[i].date = a.sent, checked.Time
	}
	return checked.Sessions, nil
}

func quotedSize(id string) int {
	quoted, _ := json.Marshal(id) // a string always encodes
	return len(quoted)
}
