package client

import (
	"context"
	"fmt"
	"iter"
	"net/http"
)

// checkSubject refuses an empty subject, which in a [Selector] would mean everyone.
func checkSubject(subject string, s Selector) error {
	switch {
	case subject == "":
		return fmt.Errorf("%w: the subject is empty", ErrInvalidRequest)
	case s.Subject != "" && s.Subject != subject:
		return fmt.Errorf("%w: the selector names another subject", ErrInvalidRequest)
	}
	return nil
}

// RecordsOf is [Client.Records] for one subject. An empty one, such as a visitor's,
// gives [ErrInvalidRequest] and not the records of everyone.
func (c *Client) RecordsOf(ctx context.Context, subject string, q RecordQuery) iter.Seq2[Record, error] {
	if err := checkSubject(subject, q.Selector); err != nil {
		return func(yield func(Record, error) bool) { yield(Record{}, err) }
	}
	q.Subject = subject
	return c.Records(ctx, q)
}

// RevokeSubject is [Client.RevokeAll] for one subject. An empty one gives
// [ErrInvalidRequest], whatever other selectors b has.
func (c *Client) RevokeSubject(ctx context.Context, subject string, b BulkRevocation) (int, error) {
	if err := checkSubject(subject, b.Selector); err != nil {
		return 0, err
	}
	b.Subject = subject
	return c.RevokeAll(ctx, b)
}

// An Erasure counts what [Client.Erase] did. After a retry it leaves out what the
// lost attempt did.
type Erasure struct {
	Revoked int `json:"revoked"` // sessions that were valid
	Erased  int `json:"erased"`  // records, those included
}

// Erase revokes a subject's sessions, voids its tickets, and removes the subject, its
// eras and its devices from all records. It needs the scope session/erase and a reason,
// which is kept and so must not name the user. It takes as long as [Client.RevokeAll]
// may, and is safe to repeat.
func (c *Client) Erase(ctx context.Context, subject string, why Attribution) (done Erasure, err error) {
	if err := checkSubject(subject, Selector{}); err != nil {
		return done, err
	}
	_, err = c.call(ctx, request{method: http.MethodPost, path: "/erasures", retry: serial, slack: bulkSlack}, struct {
		Subject string `json:"subject"`
		Attribution
	}{subject, why}, &done)
	return done, err
}
