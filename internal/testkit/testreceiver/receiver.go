// Package testreceiver is a webhook receiver for tests. It reads messages with
// golang-jwt, so that they are not checked by the library that signed them.
package testreceiver

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// patience leaves room for a sender's back-off on top of testkit.Patience.
const patience = 90 * time.Second

// Statuses that an answer may have besides HTTP's.
const (
	Hang = -1 // no answer until the sender gives up
	Drop = -2 // the connection is closed, as by a crash
)

// Delivery is one request, with the status that it was given.
type Delivery struct {
	Message
	Request http.Header
	At      time.Time
	Status  int
}

// Answer decides on a delivery's status and body. It may be called concurrently.
type Answer func(Delivery) (status int, body string)

// Always answers every delivery with one status.
func Always(status int) Answer { return func(Delivery) (int, string) { return status, "" } }

// Receiver listens on loopback until the test ends. It starts by answering 202.
type Receiver struct {
	URL string

	t    testing.TB
	done chan struct{}

	mu         sync.Mutex
	answer     Answer
	deliveries []Delivery
}

// New starts a receiver.
func New(t testing.TB) *Receiver {
	r := &Receiver{t: t, done: make(chan struct{}), answer: Always(http.StatusAccepted)}
	server := httptest.NewServer(r)
	r.URL = server.URL + "/hook"
	t.Cleanup(func() {
		close(r.done)
		server.Close()
	})
	return r
}

// Answer sets how deliveries are answered from now on.
func (r *Receiver) Answer(answer Answer) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *Receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return // the sender was stopped
	}
	token := string(body)
	if req.Header.Get("Content-Type") == "application/x-www-form-urlencoded" {
		form, _ := url.ParseQuery(token)
		token = form.Get("logout_token")
	}
	d := Delivery{Request: req.Header, At: time.Now()}
	if d.Message, err = Read(token); err != nil {
		r.t.Errorf("unreadable delivery: %v", err)
	}
	r.mu.Lock()
	answer := r.answer
	r.mu.Unlock()
	var reply string
	d.Status, reply = answer(d)
	r.mu.Lock()
	r.deliveries = append(r.deliveries, d)
	r.mu.Unlock()

	switch d.Status {
	case Hang:
		select {
		case <-req.Context().Done():
		case <-r.done:
		}
		panic(http.ErrAbortHandler)
	case Drop:
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(d.Status)
	_, _ = io.WriteString(w, reply)
}

// Deliveries returns every request so far.
func (r *Receiver) Deliveries() []Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.deliveries)
}

// Accepted returns the deliveries that were answered 2xx.
func (r *Receiver) Accepted() []Delivery {
	return slices.DeleteFunc(r.Deliveries(), func(d Delivery) bool { return d.Status/100 != 2 })
}

// AwaitOne returns the first delivery that match accepts.
func (r *Receiver) AwaitOne(match func(Delivery) bool) (found Delivery) {
	r.t.Helper()
	testkit.Within(r.t, patience, func() error {
		all := r.Deliveries()
		i := slices.IndexFunc(all, match)
		if i < 0 {
			return fmt.Errorf("none of %d deliveries is the one wanted", len(all))
		}
		found = all[i]
		return nil
	})
	return found
}

// Sessions returns the ids in accepted messages of any format, in the order in
// which each first came.
func (r *Receiver) Sessions() []string {
	var ids []string
	seen := map[string]bool{}
	for _, d := range r.Accepted() {
		for _, id := range d.SessionIDs() {
			if !seen[id] {
				seen[id], ids = true, append(ids, id)
			}
		}
	}
	return ids
}

// AwaitSessions waits until messages with all of ids have been accepted.
func (r *Receiver) AwaitSessions(ids ...string) {
	r.t.Helper()
	testkit.Within(r.t, patience, func() error {
		got := r.Sessions()
		slices.Sort(got)
		for _, id := range ids {
			if _, found := slices.BinarySearch(got, id); !found {
				return fmt.Errorf("session %s has not come; %d have, of %d", id, len(got), len(ids))
			}
		}
		return nil
	})
}

// Gap follows the accepted messages of format dsm from a cursor, as a receiver
// must, and describes the first that leaves a gap.
func (r *Receiver) Gap(cursor string) error {
	for i, d := range r.Accepted() {
		if d.After > cursor {
			return fmt.Errorf("message %d starts at %s, past the receiver's cursor %s", i, d.After, cursor)
		}
		cursor = max(cursor, d.Cursor)
	}
	return nil
}
