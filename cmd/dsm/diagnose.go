package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/dsm-cluster/dsm/client"
)

// A finding is what one URL says of itself.
type finding struct {
	cause string // empty if the node is ready
	// misaddressed is set if the fault is in the URL or in what is trusted, so that waiting will not help.
	misaddressed bool
}

// findingOf words the result of a probe for an operator.
func findingOf(err error) finding {
	if err == nil {
		return finding{}
	}
	if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return finding{certificateFault(unverified.Err), true}
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return finding{"it speaks plain HTTP and not TLS, so its URL must begin with http://", true}
	}
	if answer, ok := errors.AsType[*client.Error](err); ok {
		return finding{answer.Detail, answer.Code == "" && answer.Status == http.StatusBadRequest}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return finding{cause: "it does not answer"}
	}
	return finding{cause: strings.TrimPrefix(err.Error(), client.ErrUnavailable.Error()+": ")}
}

func certificateFault(err error) string {
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "its certificate is not trusted, being signed by an unknown authority; name that authority's PEM file in DSM_CA_FILE or --ca-file"
	}
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return fmt.Sprintf("%v; use one of its names, or add this one with `dsm certificate`", err)
	}
	return "its certificate is refused: " + err.Error()
}

func (c *connection) probeAll(ctx context.Context) []finding {
	findings := make([]finding, len(c.urls))
	var probes sync.WaitGroup
	for i, u := range c.urls {
		probes.Go(func() { findings[i] = findingOf(client.Probe(ctx, c.http, u+"/readyz")) })
	}
	probes.Wait()
	return findings
}

func (c *connection) allMisaddressed(ctx context.Context) bool {
	return !slices.ContainsFunc(c.probeAll(ctx), func(f finding) bool { return !f.misaddressed })
}

// diagnose rewords a failure to reach any node as what is wrong with each URL. The
// error itself tells only of the last one tried. Any other error is returned as it is.
func (c *connection) diagnose(ctx context.Context, err error) error {
	answer, answered := errors.AsType[*client.Error](err)
	_, fromStatus := errors.AsType[unmetGate](err)
	unreached := errors.Is(err, client.ErrUnavailable) && !answered && !fromStatus
	unexplained := answered && answer.Code == "" && answer.Status == http.StatusBadRequest
	if !unreached && !unexplained || errors.Is(err, client.ErrOutcomeUnknown) || ctx.Err() != nil {
		return err
	}
	var lines []string
	for i, f := range c.probeAll(ctx) {
		if f.cause != "" {
			lines = append(lines, c.urls[i]+": "+f.cause)
		}
	}
	if len(lines) < len(c.urls) { // some node is ready, so these may not be the cause
		lines = append([]string{err.Error()}, lines...)
	} else if unreached {
		lines[0] = "unavailable: " + lines[0]
	}
	return diagnosis{err, strings.Join(lines, "\n")}
}

// diagnosis keeps the exit code of its cause.
type diagnosis struct {
	cause error
	text  string
}

func (d diagnosis) Error() string { return d.text }
func (d diagnosis) Unwrap() error { return d.cause }
