// Package httpkit is what every route shares: routing, authentication, the
// shedding of overload, the reading of bodies and queries, the forms of errors,
// and the server.
//
// Package httpapi releases some of these types through aliases, so an exported
// method or field of one of them is promised for good. That is why helpers such
// as [ReadForm] and [Audit] are functions rather than methods of [Request].
package httpkit
