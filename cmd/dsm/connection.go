package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/config"
)

const (
	defaultURL = "http://127.0.0.1:7400"
	// callLimit bounds a call that a sound node answers within seconds.
	callLimit  = 30 * time.Second
	probeLimit = 2 * time.Second
)

// connection is a command's way to a running cluster.
type connection struct {
	output
	urls []string
	http *http.Client
	// credentials is what dsm was made from.
	credentials client.Config
	dsm         *client.Client
}

// remote completes a command that calls a cluster with credentials.
func remote(cmd *cobra.Command, run func(ctx context.Context, c *connection, args []string) error) *cobra.Command {
	addAddressFlags(cmd)
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := connect(cmd)
		if err != nil {
			return err
		}
		return run(cmd.Context(), c, args)
	}
	return cmd
}

func addAddressFlags(cmd *cobra.Command) {
	cmd.Flags().String("url", "", "the nodes' URLs, separated by commas (default $DSM_URL, or "+defaultURL+")")
	cmd.Flags().String("ca-file", "", "PEM certificates to trust for https (default $DSM_CA_FILE)")
}

func env(name string) string { return strings.TrimSpace(os.Getenv(name)) }

// locate reads where the cluster is, and makes a connection without credentials.
func locate(cmd *cobra.Command) (*connection, error) {
	urls, _ := cmd.Flags().GetString("url")
	caFile, _ := cmd.Flags().GetString("ca-file")
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.ExpectContinueTimeout = callLimit
	c := &connection{output: newOutput(cmd), http: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for u := range strings.FieldsSeq(strings.ReplaceAll(cmp.Or(urls, env("DSM_URL"), defaultURL), ",", " ")) {
		if host, _, _ := net.SplitHostPort(u); config.IsLoopback(host) {
			u = "http://" + u
		}
		if !strings.HasPrefix(u, "http://") && !strings.HasPrefix(u, "https://") {
			return nil, usagef("the URL %q must begin with https:// or http://", u)
		}
		c.urls = append(c.urls, strings.TrimRight(u, "/"))
	}
	if len(c.urls) == 0 {
		return nil, usagef("no URL was given")
	}
	if caFile = cmp.Or(caFile, env("DSM_CA_FILE")); caFile != "" {
		pem, err := config.ReadTextFile(caFile)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", caFile)
		}
	}
	return c, nil
}

// connect adds credentials from the environment. There are no flags for them,
// since other users of a machine can read a command line.
func connect(cmd *cobra.Command) (*connection, error) {
	c, err := locate(cmd)
	if err != nil {
		return nil, err
	}
	c.credentials = client.Config{Endpoints: c.urls, HTTPClient: c.http}
	id, secret, file := env("DSM_CLIENT_ID"), env("DSM_CLIENT_SECRET"), env("DSM_CLIENT_SECRET_FILE")
	if secret == "" && file != "" {
		text, err := config.ReadTextFile(file)
		if err != nil {
			return nil, fmt.Errorf("DSM_CLIENT_SECRET_FILE: %w", err)
		}
		secret = strings.TrimSpace(string(text))
	}
	// `dsm token` must not answer with the old token that it is run to replace.
	switch token := env("DSM_TOKEN"); {
	case token != "" && cmd.Name() != "token":
		c.credentials.TokenSource = oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})
	case id != "" && secret != "":
		c.credentials.ClientID, c.credentials.ClientSecret = id, secret
	case cmd.Name() == "token":
		return nil, usagef("no credentials: set DSM_CLIENT_ID and DSM_CLIENT_SECRET")
	default:
		return nil, usagef("no credentials: set DSM_TOKEN, or DSM_CLIENT_ID and DSM_CLIENT_SECRET")
	}
	c.dsm, err = client.New(c.credentials)
	return c, err
}

// probe asks one node a question that needs no token.
func (c *connection) probe(ctx context.Context, url string) error {
	ctx, cancel := context.WithTimeout(ctx, probeLimit)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	resp, err := c.roundTrip(req)
	if err != nil {
		return err
	}
	return resp.Body.Close()
}

// pick chooses the node for a call that is sent only once: the first that is
// ready, or else the first that answers.
func (c *connection) pick(ctx context.Context) string {
	if len(c.urls) == 1 {
		return c.urls[0]
	}
	var answering string
	for _, u := range c.urls {
		err := c.probe(ctx, u+"/readyz")
		if err == nil {
			return u
		}
		if _, answered := errors.AsType[*refusal](err); answered {
			answering = cmp.Or(answering, u)
		}
	}
	return cmp.Or(answering, c.urls[0])
}

// stream calls a route that package client does not cover. The caller closes the body.
func (c *connection) stream(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	token, err := c.dsm.Token(ctx)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, c.pick(ctx)+path, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token.AccessToken)
	if body != nil {
		req.Header.Set("Expect", "100-continue") // hear of a refusal before sending a whole backup
	}
	return c.roundTrip(req)
}

// call is stream for a quick call with JSON both ways. Either in or out may be nil.
func (c *connection) call(ctx context.Context, method, path string, in, out any) error {
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	var body io.Reader
	if in != nil {
		text, err := json.Marshal(in)
		if err != nil {
			return err
		}
		body = bytes.NewReader(text)
	}
	resp, err := c.stream(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if out == nil {
		return nil
	}
	return decodeAnswer(resp, out)
}

func decodeAnswer(resp *http.Response, out any) error {
	if err := json.NewDecoder(resp.Body).Decode(out); err != nil {
		return fmt.Errorf("the answer of %s is not DSM's: %w", resp.Request.URL.Host, err)
	}
	return nil
}

// roundTrip turns every failure into an error that matches one of package client's.
func (c *connection) roundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.http.Do(req)
	if err != nil {
		op, _ := errors.AsType[*net.OpError](err)
		_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
		if req.Method == http.MethodGet || distrusted || op != nil && op.Op == "dial" {
			return nil, fmt.Errorf("%w: %w", client.ErrUnavailable, err)
		}
		return nil, fmt.Errorf("%w: %w", client.ErrOutcomeUnknown, err)
	}
	if resp.StatusCode < http.StatusMultipleChoices {
		return resp, nil
	}
	defer resp.Body.Close()
	r := &refusal{status: resp.StatusCode}
	if json.NewDecoder(io.LimitReader(resp.Body, 1<<16)).Decode(r) != nil || r.Detail == "" {
		r.Code, r.Detail = "", fmt.Sprintf("%s answered %s, and may not be a DSM node", req.URL.Host, resp.Status)
	}
	return nil, r
}

// refusal is a node's answer other than success.
type refusal struct {
	status int
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

func (r *refusal) Error() string { return r.Detail }

func (r *refusal) Unwrap() error {
	switch {
	case r.Code == "outcome_unknown":
		return client.ErrOutcomeUnknown
	case r.Code == "not_found":
		return client.ErrNotFound
	case r.status == http.StatusServiceUnavailable, r.status == http.StatusTooManyRequests:
		return client.ErrUnavailable
	case r.status == http.StatusUnauthorized:
		return client.ErrUnauthorized
	case r.status == http.StatusForbidden:
		return client.ErrForbidden
	default:
		return nil
	}
}
