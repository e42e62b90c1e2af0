//go:build linux

package testbed

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/jepsen/internal/resp"
)

// The harness's own requests are in no history.

// PollInterval is the pause between two looks at the cluster.
const PollInterval = 100 * time.Millisecond

// callLimit outwaits the server's own 5 s.
const callLimit = 6 * time.Second

// Live checks that the node's API answers.
func (b *Bed) Live(ctx context.Context, n *Node) error {
	_, err := b.expect(ctx, n, "", http.MethodGet, "/healthz", "", http.StatusOK)
	return err
}

// Ready checks that each of the nodes holds a read lease.
func (b *Bed) Ready(ctx context.Context, nodes ...*Node) error {
	for _, n := range nodes {
		if _, err := b.expect(ctx, n, "", http.MethodGet, "/readyz", "", http.StatusOK); err != nil {
			return err
		}
	}
	return nil
}

// Serving checks that every member is ready and can create a session.
func (b *Bed) Serving(ctx context.Context) error {
	if err := b.Ready(ctx, b.Members()...); err != nil {
		return err
	}
	for _, n := range b.Members() {
		if _, err := b.createProbe(ctx, n); err != nil {
			return err
		}
	}
	return nil
}

// Formed checks that the cluster serves, and has every member in its role.
func (b *Bed) Formed(ctx context.Context) error {
	if err := b.Serving(ctx); err != nil {
		return err
	}
	_, err := b.Roster(ctx)
	return err
}

// Serves checks that one node creates a session, finds it valid and revokes it
// with a quorum. It has then applied every write that was answered before the call.
func (b *Bed) Serves(ctx context.Context, n *Node) error {
	path, err := b.createProbe(ctx, n)
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		if err == nil {
			_, err = b.call(ctx, n, method, path, "")
		}
	}
	return err
}

func (b *Bed) createProbe(ctx context.Context, n *Node) (path string, err error) {
	path = fmt.Sprint("/session/probe-", b.probes.Add(1))
	return path, b.create(ctx, n, path)
}

func (b *Bed) create(ctx context.Context, n *Node, path string) error {
	token, err := b.api.Token(ctx)
	if err == nil {
		_, err = b.expect(ctx, n, token.AccessToken, http.MethodPut, path, "{}", http.StatusCreated)
	}
	return err
}

// LargeWrite creates as many sessions as one call may touch, with long ids. It
// returns a function that touches them all through a node, and about how many
// bytes of log that makes.
func (b *Bed) LargeWrite(ctx context.Context, via *Node) (write func(*Node) error, size int, err error) {
	const sessions, idLength = 1000, 200
	ids, first := make([]string, sessions), b.probes.Add(sessions)-sessions
	var creates errgroup.Group
	creates.SetLimit(50)
	for i := range ids {
		ids[i] = fmt.Sprintf("large-%0*d", idLength, first+int64(i))
		creates.Go(func() error { return b.create(ctx, via, "/session/"+ids[i]) })
	}
	body, err := json.Marshal(struct {
		IDs   []string `json:"ids"`
		Touch bool     `json:"touch"`
	}{ids, true})
	if failure := creates.Wait(); failure != nil {
		err = failure
	}
	return func(n *Node) error {
		// Most take longer than a request may. Only one that was turned away at the door proves nothing.
		_, err := b.call(ctx, n, http.MethodPost, "/session-checks", string(body))
		if wrong, ok := errors.AsType[*statusError](err); ok && wrong.status < http.StatusInternalServerError {
			return err
		}
		return nil
	}, len(body), err
}

// ForgetToken has the harness get a new API token for its next request.
func (b *Bed) ForgetToken() (err error) {
	b.api, err = b.client(b.Endpoints()...)
	return err
}

// TokenFrom gets an API token from one node.
func (b *Bed) TokenFrom(ctx context.Context, n *Node) (string, error) {
	api, err := b.client(n.URL())
	if err != nil {
		return "", err
	}
	token, err := api.Token(ctx)
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

// Refuses checks that a node answers an API token with 401.
func (b *Bed) Refuses(ctx context.Context, n *Node, token string) error {
	_, err := b.expect(ctx, n, token, http.MethodGet, "/session/none", "", http.StatusUnauthorized)
	return err
}

// RefusesValues checks that a node answers a write to the store with TRYAGAIN, for its cluster's format.
func (b *Bed) RefusesValues(ctx context.Context, n *Node) error {
	conn, err := resp.Dial(ctx, n.RedisAddress(), time.Now().Add(callLimit))
	if err != nil {
		return err
	}
	defer conn.Close()
	replies, err := conn.Do([]string{"AUTH", ClientID, b.ClientSecret}, []string{"SET", "probe", "value"})
	if err == nil && (!replies[1].Is("-TRYAGAIN ...") || !strings.Contains(replies[1].Text, "format")) {
		err = fmt.Errorf("%s answered AUTH and SET with %v", n.Name, replies)
	}
	return err
}

func (b *Bed) client(endpoints ...string) (*client.Client, error) {
	return client.New(client.Config{Endpoints: endpoints, ClientID: ClientID, ClientSecret: b.ClientSecret, HTTPClient: b.http})
}

// call makes one request of one node with the harness's token, and returns the body of a 200.
func (b *Bed) call(ctx context.Context, n *Node, method, path, body string) ([]byte, error) {
	token, err := b.api.Token(ctx)
	if err != nil {
		return nil, err
	}
	return b.expect(ctx, n, token.AccessToken, method, path, body, http.StatusOK)
}

// expect makes one request, and returns the body of an answer that has the given status.
func (b *Bed) expect(ctx context.Context, n *Node, token, method, path, body string, status int) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, n.URL()+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := b.http.Do(request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", n.Name, err)
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != status {
		err = &statusError{response.StatusCode, fmt.Sprintf("%s: %s %s: %s %s", n.Name, method, path, response.Status, bytes.TrimSpace(answer))}
	}
	return answer, err
}

// A statusError is an answer with another status than was expected.
type statusError struct {
	status int
	text   string
}

func (e *statusError) Error() string { return e.text }
