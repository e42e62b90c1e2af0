// Package httpapi is DSM's HTTP interface: routes, scopes, headers and errors.
//
// Each feature has a constructor that returns its [Route] values and declares
// the few cluster methods that it needs. [New] joins routes into a handler
// that authenticates, sheds overload and turns errors into problem documents,
// and [Server] serves it:
//
//	handler := httpapi.New(httpapi.Config{Auth: authenticator}, routes...)
//
// The wire contract is in docs/api.md. The Go names serve the dsm command and
// may change between releases.
package httpapi
