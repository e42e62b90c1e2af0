// Package identity serves the routes through which other systems learn who a
// caller or a user is: OAuth and its metadata, signing keys, providers' logouts,
// gateways and browsers.
package identity
