// Package e2e tests DSM as its users meet it: real processes of the binary,
// driven over HTTP, through the CLI and with signals.
package e2e
