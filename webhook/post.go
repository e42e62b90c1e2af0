package webhook

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// replyLimit is how long a reply's body may take. The status has settled the
// matter by then: the body is read to reuse the connection, and for a reason.
const replyLimit = time.Second

// A poster makes one subscriber's requests. It uses a bare transport, which
// follows no redirect and takes no proxy from the environment, so the address
// that the guard judges is the address that gets the message.
type poster struct {
	sockets *fair.Pool
	owner   fair.Caller

	mu        sync.Mutex
	builtFor  *config.Config
	transport *http.Transport
}

// transportFor drops the open connections after a reload, which may have
// withdrawn the network that they lead to.
func (p *poster) transportFor(cfg *config.Config, scheme string) *http.Transport {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.builtFor == cfg {
		return p.transport
	}
	if p.transport != nil {
		p.transport.CloseIdleConnections()
	}
	limits := cfg.Webhooks
	dialer := &net.Dialer{Timeout: limits.Timeout.Std(), Control: egress.Guard(limits.AllowNetworks).Control(scheme)}
	p.builtFor, p.transport = cfg, egress.NewTransport(dialer, p.sockets, p.owner)
	p.transport.TLSClientConfig = &tls.Config{RootCAs: limits.RootCAs, MinVersion: tls.VersionTLS12}
	p.transport.MaxIdleConnsPerHost, p.transport.MaxConnsPerHost = maxConcurrent, maxConcurrent
	p.transport.MaxResponseHeaderBytes, p.transport.DisableCompression = int64(limits.MaxReply), true
	return p.transport
}

func (p *poster) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.transport != nil {
		p.transport.CloseIdleConnections()
	}
}

func (p *poster) post(ctx context.Context, cfg *config.Config, spec *subscription.Spec, authorization string, msg message) result {
	ctx, cancel := context.WithTimeout(ctx, cfg.Webhooks.Timeout.Std())
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, spec.URL, strings.NewReader(msg.body))
	if err != nil {
		return result{kind: misconfigured, cause: "the url is malformed"}
	}
	req.Close = p.sockets.Busy() // or idle connections would keep other subscriptions from having any
	req.Header.Set("Content-Type", msg.contentType)
	req.Header.Set("Accept", "application/json")
	req.Header.Set("User-Agent", "dsm")
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	if spec.Format != subscription.FormatLogout {
		// This unsent header lets the transport repeat the request when a reused
		// connection breaks. A logout token must be minted anew instead.
		req.Header["Idempotency-Key"] = nil
	}

	resp, err := p.transportFor(cfg, req.URL.Scheme).RoundTrip(req)
	switch {
	case errors.Is(err, egress.ErrRefused):
		return result{kind: misconfigured, cause: describe(err)}
	case err != nil && ctx.Err() != nil:
		return result{kind: transient, cause: fmt.Sprintf("no answer within %v", cfg.Webhooks.Timeout)}
	case err != nil:
		return result{kind: transient, cause: describe(err)}
	}
	defer resp.Body.Close()
	if resp.StatusCode < http.StatusOK {
		// After a 101 the body is the bare connection, which no context ends.
		return judge(spec.Format, resp.StatusCode, resp.Header, nil)
	}
	defer time.AfterFunc(replyLimit, cancel).Stop()
	body, _ := io.ReadAll(io.LimitReader(resp.Body, int64(cfg.Webhooks.MaxReply)))
	return judge(spec.Format, resp.StatusCode, resp.Header, body)
}

// describe leaves out the socket's addresses, whose local port would make each
// failure look new.
func describe(err error) string {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Err != nil {
		err = op.Err
	}
	return printable(err.Error())
}

// printable makes a receiver's words short, and safe for a log or a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.200s", s))
}

// judge reads a receiver's answer.
func judge(format subscription.Format, status int, header http.Header, body []byte) result {
	r := result{kind: misconfigured, cause: strings.TrimSpace(fmt.Sprintf("the receiver answered %d %s", status, http.StatusText(status)))}
	switch {
	case status/100 == 2:
		return result{kind: acknowledged}
	case status/100 == 3:
		r.cause += ", and redirects are not followed"
	case status == http.StatusGone:
		r.kind = gone
	case status == http.StatusTooManyRequests || status >= 500:
		seconds, _ := strconv.ParseUint(header.Get("Retry-After"), 10, 16)
		r.kind, r.retryAfter = transient, time.Duration(seconds)*time.Second
	case status == http.StatusBadRequest && format != subscription.FormatDSM:
		code, description := refusalIn(body)
		if code != "" {
			r.cause += ": " + printable(strings.TrimSpace(code+" "+description))
		}
		r.kind = kindOfRefusal(format, code)
	}
	return r
}

// kindOfRefusal says what a receiver's error code means for the event.
func kindOfRefusal(format subscription.Format, code string) resultKind {
	switch code {
	case "authentication_failed", "invalid_key":
		// These say nothing about the event, which must wait until they are mended.
		return misconfigured
	case "invalid_request", "invalid_issuer", "invalid_audience", "invalid_state":
		// Back-Channel Logout has the one answer for a bad token and for a logout that failed.
		if format == subscription.FormatCAEP {
			return refused
		}
	}
	return declined
}

// refusalIn reads the error body of RFC 8935 or of OIDC back-channel logout.
func refusalIn(body []byte) (code, description string) {
	var refusal struct {
		Err              string `json:"err"`
		Description      string `json:"description"`
		Error            string `json:"error"`
		ErrorDescription string `json:"error_description"`
	}
	_ = json.Unmarshal(body, &refusal) // the body is optional
	return cmp.Or(refusal.Err, refusal.Error), cmp.Or(refusal.Description, refusal.ErrorDescription)
}
