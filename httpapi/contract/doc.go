// Package contract has only tests. They drive a real cluster over HTTP and hold
// every answer against docs/openapi.yaml.
package contract
