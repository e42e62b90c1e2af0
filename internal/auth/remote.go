package auth

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/fair"
)

const (
	issuerTimeout     = 3 * time.Second
	maxIssuerReply    = 1 << 20
	maxIssuerHeaders  = 64 << 10
	maxIntrospections = 64 // at once, per issuer
)

// remote talks to one issuer. Entries in several realms may share it.
type remote struct {
	issuer   string
	jwksURL  string // empty: by discovery
	lifetime context.Context
	client   *http.Client
	log      *slog.Logger
	calls    singleflight.Group
	warnings rate.Sometimes

	signatures signatureTurns // shared by all issuers
	keys       atomic.Pointer[keySet]
	fetches    *rate.Limiter // of keys, which any stranger's token can ask for

	introspectionURL atomic.Pointer[string] // once discovered
	introspections   chan struct{}
	screen           *screen
}

func newRemote(lifetime context.Context, entry config.Issuer, sockets *fair.Pool, signatures signatureTurns, log *slog.Logger) *remote {
	transport := egress.NewTransport(&net.Dialer{Timeout: issuerTimeout}, sockets, fair.Caller{Realm: entry.Issuer})
	transport.Proxy, transport.TLSClientConfig = http.ProxyFromEnvironment, &tls.Config{RootCAs: entry.RootCAs}
	transport.MaxIdleConnsPerHost, transport.MaxResponseHeaderBytes = maxIntrospections, maxIssuerHeaders
	// With few descriptors, calls wait for a connection rather than fail for want of one.
	transport.MaxConnsPerHost = min(max(fair.ProcessDescriptors().Issuers/4, 1), maxIntrospections)
	r := &remote{
		issuer:         entry.Issuer,
		jwksURL:        entry.JWKSURL,
		lifetime:       lifetime,
		client:         &http.Client{Transport: transport, CheckRedirect: checkRedirect},
		log:            log,
		signatures:     signatures,
		warnings:       rate.Sometimes{Interval: time.Minute},
		fetches:        rate.NewLimiter(rate.Every(keyFetchInterval), keyFetchBurst),
		introspections: make(chan struct{}, maxIntrospections),
		screen:         newScreen(),
	}
	r.keys.Store(&keySet{})
	return r
}

// checkRedirect follows a redirect when fetching a document, but never for a
// request that carries a token.
func checkRedirect(next *http.Request, via []*http.Request) error {
	if via[0].Method != http.MethodGet || len(via) > 3 || !keepsTLS(via[0].URL.String(), next.URL.String()) {
		return http.ErrUseLastResponse
	}
	return nil
}

// keepsTLS reports whether following one URL to the next gives up no protection.
func keepsTLS(from, to string) bool {
	return strings.HasPrefix(to, "https://") || strings.HasPrefix(from, "http://") && strings.HasPrefix(to, "http://")
}

// share makes one call to the issuer for all concurrent callers with the same
// key. The call goes on for the others if the request that began it is cancelled.
func (r *remote) share(key string, call func(context.Context) (claims, error)) <-chan singleflight.Result {
	return r.calls.DoChan(key, func() (any, error) { return r.attempt(call) })
}

// attempt gives a call to the issuer its time limit, and logs a failure.
func (r *remote) attempt(call func(context.Context) (claims, error)) (claims, error) {
	ctx, cancel := context.WithTimeout(r.lifetime, issuerTimeout)
	defer cancel()
	reply, err := call(ctx)
	if err != nil && r.lifetime.Err() == nil {
		r.warnings.Do(func() { r.log.Warn("cannot use a token issuer", "issuer", r.issuer, "error", err) })
	}
	return reply, err
}

// await waits for a shared call. The cause of a failure is for the log only.
func (r *remote) await(ctx context.Context, call <-chan singleflight.Result) (claims, error) {
	select {
	case result := <-call:
		if result.Err == nil {
			return result.Val.(claims), nil
		}
	case <-ctx.Done():
	}
	return nil, r.unavailable()
}

func (r *remote) unavailable() error {
	return fmt.Errorf("%w: the token cannot be checked without an answer from its issuer; try again", ErrUnavailable)
}

// discover returns a URL from the issuer's OpenID or RFC 8414 metadata. configKey
// is the key that gives that URL where the metadata does not.
func (r *remote) discover(ctx context.Context, member, configKey string) (string, error) {
	base := strings.TrimSuffix(r.issuer, "/")
	doc, err := r.get(ctx, base+"/.well-known/openid-configuration")
	if u, parseErr := url.Parse(base); err != nil && parseErr == nil {
		var second error
		doc, second = r.get(ctx, u.Scheme+"://"+u.Host+"/.well-known/oauth-authorization-server"+u.EscapedPath())
		if second == nil {
			err = nil
		}
	}
	found := doc.text(member)
	switch {
	case err != nil:
		return "", fmt.Errorf("discovery: %w; if the issuer publishes no metadata, set its %s", err, configKey)
	case doc.text("issuer") != r.issuer:
		return "", fmt.Errorf("discovery: the metadata names the issuer %q; set issuer to exactly what its tokens have as iss", doc.text("issuer"))
	case found == "":
		return "", fmt.Errorf("discovery: the metadata has no %s; set the issuer's %s", member, configKey)
	case !keepsTLS(r.issuer, found):
		return "", fmt.Errorf("discovery: %s is %q, not an https URL", member, found)
	}
	return found, nil
}

func (r *remote) get(ctx context.Context, url string) (claims, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	return r.do(req)
}

// A statusError is an issuer's answer other than 200.
type statusError struct {
	url    string
	status int
}

func (e *statusError) Error() string {
	return fmt.Sprintf("%s answered %d %s", e.url, e.status, http.StatusText(e.status))
}

// do sends a request that is answered by a JSON object.
func (r *remote) do(req *http.Request) (claims, error) {
	req.Header.Set("Accept", "application/json, application/jwk-set+json")
	resp, err := r.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, &statusError{url: req.URL.Redacted(), status: resp.StatusCode}
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxIssuerReply))
	if err != nil {
		return nil, err
	}
	var doc claims
	if json.Unmarshal([]byte(strings.TrimPrefix(string(body), "\ufeff")), &doc) != nil {
		return nil, errors.New(req.URL.Redacted() + " did not answer with a JSON object of up to 1 MiB")
	}
	return doc, nil
}
