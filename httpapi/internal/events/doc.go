// Package events serves the routes through which clients hear that sessions
// have ended: the feed, subscriptions and Shared Signals streams.
package events
