// Package operations serves the routes for those who run a cluster: status,
// metrics, profiles, the console, membership, backup and restore.
package operations
