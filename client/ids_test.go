package client

import (
	"errors"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
)

// The cluster answers 400 to an id that is only spaces of any kind. If the client
// sent one, junk in one user's cookie would fail the checks of a whole batch.
func TestAnIDThatTheClusterWouldRefuseIsNeverSent(t *testing.T) {
	var calls atomic.Int32
	c := clientOf(t, answering(t, &calls, http.StatusBadRequest, `{"code": "invalid_request"}`))
	junk := []string{"", " ", "\u00a0", "\u2003\u3000", " \u2028", "..", "a\n"}
	states, err := c.CheckMany(t.Context(), junk)
	if err != nil || !slices.Equal(states, slices.Repeat([]State{NotFound}, len(junk))) {
		t.Errorf("CheckMany gave %v, %v", states, err)
	}
	for _, id := range junk {
		if _, err := c.Check(t.Context(), id); !errors.Is(err, ErrNotFound) {
			t.Errorf("checking %q gave %v", id, err)
		}
		if _, err := c.Put(t.Context(), id, Spec{}); !errors.Is(err, ErrInvalidRequest) {
			t.Errorf("creating %q gave %v", id, err)
		}
	}
	if n := calls.Load(); n != 0 {
		t.Errorf("sent %d requests", n)
	}
}
