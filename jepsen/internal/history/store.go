package history

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// Verb names what a step does to its key.
type Verb string

// The verbs.
const (
	Fetch          Verb = "get"
	Write          Verb = "set"
	WriteIfAbsent  Verb = "set-nx"
	WriteIfPresent Verb = "set-xx"
	Remove         Verb = "del"
	SetExpiry      Verb = "expire"
)

// Writes reports whether a step with this verb carries a value.
func (v Verb) Writes() bool { return v == Write || v == WriteIfAbsent || v == WriteIfPresent }

// A Step is one command of the store, alone or in a MULTI.
type Step struct {
	Verb Verb `json:"verb"`
	// Value names what is written, or what was read. The name stands for the same bytes
	// throughout a key's history. It is empty for a miss.
	Value string `json:"value,omitempty"`
	// Link is the session whose link a written value holds. A session has one link for each key.
	Link string        `json:"link,omitempty"`
	TTL  time.Duration `json:"ttl,omitempty"` // every write and SetExpiry has one
	// Done says that the key had a value or, for a write, that its condition held.
	Done bool `json:"done,omitempty"`
}

func (s Step) String() string {
	words := []string{string(s.Verb), s.Value, s.Link, fmt.Sprint("done=", s.Done)}
	if s.TTL != 0 {
		words[0] += "/" + s.TTL.String()
	}
	if s.Verb == Fetch {
		words = []string{"get", cmp.Or(s.Value, "nil")}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}
