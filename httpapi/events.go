package httpapi

import "github.com/dsm-cluster/dsm/httpapi/internal/events"

// FeedRoutes serves GET /expiry/.
func FeedRoutes(node FeedCluster) []Route {
	return events.FeedRoutes(node)
}

// SharedSignalsRoutes serves /ssf/ and each realm's transmitter metadata.
func SharedSignalsRoutes(s Subscriptions, poller StreamPoller) []Route {
	return events.SharedSignalsRoutes(s, poller)
}

// SubscriptionRoutes serves /subscriptions/ and /admin/subscriptions.
func SubscriptionRoutes(s Subscriptions) []Route {
	return events.SubscriptionRoutes(s)
}

type (
	// FeedCluster is what the feed needs of a node.
	FeedCluster = events.FeedCluster
	// StreamPoller hands out a polled stream's events.
	StreamPoller = events.StreamPoller
	// Subscriptions holds what the subscription and Shared Signals routes share.
	Subscriptions = events.Subscriptions
	// SubscriptionList is a page of GET /subscriptions/ or GET /admin/subscriptions.
	SubscriptionList = events.SubscriptionList
	// Subscription is a subscription on the wire. It never shows the authorization header.
	Subscription = events.Subscription
	// Refusal is an event that a receiver refused for good.
	Refusal = events.Refusal
)
