// Package contract has only tests. They drive a real cluster over HTTP and check
// every answer against docs/openapi.yaml.
package contract
