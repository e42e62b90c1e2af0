package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// maxAnswer is well above the largest page of records.
const maxAnswer = 256 << 20

// A retryRule says what may be done about a request that gets no answer.
type retryRule int

const (
	// read changes nothing: copies may overlap.
	read retryRule = iota
	// idempotent is a write whose copies may overlap.
	idempotent
	// serial is a write that may be repeated, but whose copies should not race.
	serial
	// once is a write that is repeated only if it surely was not done.
	once
)

// A request is one API call, whichever endpoint it goes to.
type request struct {
	method  string
	path    string // escaped, with the query
	header  http.Header
	body    []byte // serial and once requests must have one
	retry   retryRule
	slack   time.Duration // how much longer than usual a sound node may take
	silence time.Duration // the part of slack in which it is expected to say nothing, as in a long poll
}

// An answer is a node's response, read in full.
type answer struct {
	status int
	header http.Header
	body   []byte
	sent   instant // no later than when the request that it answers left
}

func (a *answer) decode(into any) error {
	if err := json.Unmarshal(a.body, into); err != nil {
		return fmt.Errorf("dsm: the endpoint's answer is not from DSM: %w", err)
	}
	return nil
}

// call authenticates and sends r, with in as its JSON body, and decodes a
// successful answer into out. Either may be nil.
func (c *Client) call(ctx context.Context, r request, in, out any) (*answer, error) {
	if in != nil {
		var err error
		if r.body, err = json.Marshal(in); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrInvalidRequest, err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, c.timeout+r.slack)
	defer cancel()
	for renewed := false; ; renewed = true {
		token, err := c.Token(ctx)
		if err != nil {
			return nil, err
		}
		a, err := c.send(ctx, r, token.AccessToken)
		if errors.Is(err, ErrUnauthorized) && !errors.Is(err, ErrOutcomeUnknown) && !renewed {
			c.credentials.discard(token)
			continue
		}
		if err == nil && out != nil {
			err = a.decode(out)
		}
		return a, err
	}
}

// An attempt is one request to one endpoint.
type attempt struct {
	endpoint string
	body     *withheldBody // nil if copies of the request may overlap
	cancel   context.CancelFunc

	// Set by run.
	answer *answer
	err    error
}

func (a *attempt) run(ctx context.Context, client *http.Client, r request, bearer string) {
	var body io.Reader = bytes.NewReader(r.body)
	if a.body != nil {
		body = a.body
	}
	req, err := http.NewRequestWithContext(ctx, r.method, a.endpoint+r.path, body)
	if err != nil {
		a.err = err
		return
	}
	req.ContentLength = int64(len(r.body))
	if r.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	if a.body != nil {
		req.Header.Set("Expect", "100-continue")
	}
	maps.Copy(req.Header, r.header)

	sent := now()
	resp, err := client.Do(req)
	if err != nil {
		a.err = err
		return
	}
	defer resp.Body.Close()
	content, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if err != nil {
		a.err = fmt.Errorf("reading the answer of %s: %w", a.endpoint, err)
		return
	}
	a.answer = &answer{status: resp.StatusCode, header: resp.Header, body: content, sent: sent}
	if resp.StatusCode >= http.StatusMultipleChoices {
		a.err = refusal(resp.StatusCode, resp.Header, content)
	}
}

// decisive reports whether a finished attempt got an answer that another node
// would give too.
func (a *attempt) decisive() bool {
	return errors.Is(a.err, ErrQuotaExceeded) || a.answer != nil && a.answer.status < http.StatusInternalServerError &&
		a.answer.status != http.StatusTooManyRequests && a.answer.status != http.StatusRequestTimeout
}

// harmless reports whether an attempt that failed surely had no effect.
func (a *attempt) harmless() bool {
	if a.body.withdraw() {
		return true
	}
	if e, ok := errors.AsType[*Error](a.err); ok {
		return e.Code == "unavailable" || e.Status < http.StatusInternalServerError
	}
	if e, ok := errors.AsType[*net.OpError](a.err); ok {
		return e.Op == "dial"
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](a.err)
	return badCertificate || errors.Is(a.err, http.ErrSchemeMismatch)
}

// A withheldBody is a request body that can be withdrawn until it is first read.
// With "Expect: 100-continue", the transport reads it only once the node's handler
// asks for it. So a frozen node, or one that closed the connection to restart,
// provably never saw the write, and another node can be given it.
type withheldBody struct {
	content io.Reader
	state   atomic.Int32
}

const (
	bodyUnread = iota
	bodyRead
	bodyWithdrawn
)

func (b *withheldBody) Read(p []byte) (int, error) {
	b.state.CompareAndSwap(bodyUnread, bodyRead)
	if b.state.Load() == bodyWithdrawn {
		return 0, errors.New("the request was withdrawn")
	}
	return b.content.Read(p)
}

// withdraw makes sure that the body is never sent, and reports false if it is
// too late for that. A nil body cannot be withdrawn.
func (b *withheldBody) withdraw() bool {
	if b == nil {
		return false
	}
	b.state.CompareAndSwap(bodyUnread, bodyWithdrawn)
	return b.state.Load() == bodyWithdrawn
}
