// Package client is the Go library for applications that rely on a DSM cluster.
//
// A [Client] makes one call per question and fails over between nodes:
//
//	dsm, err := client.New(client.Config{
//		Endpoints:    []string{"https://a.example:7400", "https://b.example:7400"},
//		ClientID:     "shop",
//		ClientSecret: secret,
//	})
//	...
//	_, err = dsm.Check(ctx, sessionID)
//	switch {
//	case err == nil: // valid
//	case errors.Is(err, client.ErrUnavailable): // no answer: do not log the user out
//	default: // ErrRevoked, ErrExpired, ErrNotFound, ...
//	}
//
// A [Cache] answers the same question from memory and follows the cluster's
// revocations, so that it admits a revoked session for a bounded time whatever
// fails. A [Middleware] puts a Cache in front of an [net/http.Handler], logs users
// in and out, and keeps who they are in a sealed cookie.
//
// # Retries
//
// A call moves on to the next endpoint when one fails or is slow, in a way that
// is safe for that call. If no node answers, the error is [ErrUnavailable] when
// nothing was done, and [ErrOutcomeUnknown] when a write may yet take effect.
//
// All types are safe for concurrent use.
package client
