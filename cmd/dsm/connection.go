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
	callLimit = 30 * time.Second
)

// connection is a command's way to a running cluster.
type connection struct {
	output
	urls []string
	// http is given to package client, which makes every request. It trusts --ca-file.
	http *http.Client
	// credentials is the configuration from which the dsm field was made.
	credentials client.Config
	dsm         *client.Client
}

// remote gives a command the address flags, and a RunE that connects with
// credentials and then calls run.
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
		return c.diagnose(cmd.Context(), run(cmd.Context(), c, args))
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
	c := &connection{output: newOutput(cmd), http: &http.Client{Transport: transport}}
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
	// `dsm token` ignores DSM_TOKEN, or it would print the token that it is run to replace.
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

// stream calls a route that package client has no method for. The caller closes the body.
func (c *connection) stream(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	// First, so that a refusal of the credentials is not worded as one of the command.
	if _, err := c.dsm.Token(ctx); err != nil {
		return nil, err
	}
	resp, err := c.dsm.Do(ctx, method, path, body)
	return resp, inNodesWords(err)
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

// inNodesWords rewords an error that carries a node's answer as that answer's
// detail alone, which is written for an operator. Any other is returned as it is.
func inNodesWords(err error) error {
	if answer, ok := errors.AsType[*client.Error](err); ok {
		if answer.Code == "internal" {
			// The node was reached and failed, which is not the exit code of a lost quorum or a lost answer.
			err = answer
		}
		return refusal{err, answer}
	}
	return err
}

type refusal struct {
	cause  error
	answer *client.Error
}

func (r refusal) Error() string { return r.answer.Detail }
func (r refusal) Unwrap() error { return r.cause }

// Is makes a 403 count as refused credentials even if it came from a proxy, with no code.
func (r refusal) Is(target error) bool {
	return target == client.ErrForbidden && r.answer.Status == http.StatusForbidden
}
