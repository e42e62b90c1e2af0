// Package interop tests a cluster of real dsm processes against programs written
// by others: an OpenID provider, Apache, nginx, Caddy and Chromium. It is a
// module of its own to keep them out of DSM's dependencies. run.sh installs what
// is missing and runs the tests, and those of package stores.
package interop
