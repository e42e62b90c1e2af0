package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	probeLimit = 2 * time.Second
	maxRefusal = 64 << 10 // bytes
)

// Do calls a route that this package does not cover, such as those under /admin/.
// The path is escaped and may have a query, and body may be nil.
//
// The request is sent only once, so that it may be any write and both bodies may
// be streams. It goes to the first endpoint that is ready or, if none is, to the
// first that answers. Only ctx limits it. An answer other than a success is an
// error, as from any other call; otherwise the caller closes the response's body.
func (c *Client) Do(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	token, err := c.Token(ctx)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, c.readyEndpoint(ctx)+path, body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidRequest, err)
	}
	req.Header.Set("Authorization", "Bearer "+token.AccessToken)
	if body != nil {
		req.Header.Set("Expect", "100-continue") // hear of a refusal before sending a large body
	}
	resp, err := sendOnce(c.http, req)
	if errors.Is(err, ErrUnauthorized) {
		c.credentials.discard(token)
	}
	return resp, err
}

// Probe gets a URL that needs no credentials, such as a node's /readyz or
// /healthz, and returns nil if it is answered with a success within two seconds.
// A nil client means the same as in [Config].
func Probe(ctx context.Context, client *http.Client, url string) error {
	ctx, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalidRequest, err)
	}
	req.Close = client == nil // nothing would use the connection again
	resp, err := sendOnce(httpClient(client), req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

func (c *Client) readyEndpoint(ctx context.Context) string {
	urls := c.endpoints.urls
	if len(urls) == 1 {
		return urls[0]
	}
	var answering string
	for _, u := range urls {
		err := Probe(ctx, c.http, u+"/readyz")
		if err == nil {
			return u
		}
		if _, answered := errors.AsType[*Error](err); answered {
			answering = cmp.Or(answering, u)
		}
	}
	return cmp.Or(answering, urls[0])
}

// sendOnce returns a successful response unread. It classifies a failure by the
// same rules as a call whose last attempt has failed.
func sendOnce(client *http.Client, req *http.Request) (*http.Response, error) {
	resp, err := client.Do(req)
	if err == nil && resp.StatusCode < http.StatusMultipleChoices {
		return resp, nil
	}
	a := attempt{err: err}
	if err == nil {
		defer resp.Body.Close()
		content, _ := io.ReadAll(io.LimitReader(resp.Body, maxRefusal)) // the status is a refusal even without it
		refused := refusal(resp.StatusCode, resp.Header, content)
		if refused.Code == "" && !needsTLS(resp.StatusCode, content) {
			refused.Detail = fmt.Sprintf("%s answered %s, and may not be a DSM node", req.URL.Host, resp.Status)
		}
		a.answer, a.err = &answer{status: resp.StatusCode}, refused
	}
	switch {
	case a.decisive():
		return nil, a.err
	case req.Method == http.MethodGet || req.Method == http.MethodHead || a.harmless():
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, a.err)
	default:
		return nil, fmt.Errorf("%w: %w", ErrOutcomeUnknown, a.err)
	}
}
