// Package httpapi is DSM's HTTP interface: routes, scopes, headers and errors.
//
// Each feature has a constructor that returns its [Route] values and declares
// the few cluster methods that it needs. [New] joins routes into a handler
// that authenticates, sheds overload and turns errors into problem documents,
// and [Server] serves it:
//
//	handler := httpapi.New(httpapi.Config{Auth: authenticator}, routes...)
//
// The wire contract is in docs/api.md. The Go names are promised too: a program
// that compiles against one release compiles against the next. A name whose
// signature needs a type of an internal package is sure only to keep its name.
//
// The code lies in the packages under internal: httpkit has what all routes
// share, and sessionapi, identity, events and operations each have the routes of
// one job.
package httpapi
