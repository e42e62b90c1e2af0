// Package fair bounds what callers can use of a node, and shares it out so that
// none can crowd out another. It knows no protocol.
//
// Sharing has two levels: realms are equal, and so are the clients within one.
// A [Pool] shares places, a [Queue] the order of service, [Turns] the processor,
// a [Pacer] a rate, and [Conns] connections and their memory.
package fair

import "context"

// Caller is whose use is counted together. Those who have not proved who they
// are, and the node's own work, have no realm.
type Caller struct{ Realm, Client string }

// Context says for whom work is done. It is a type of its own so that a server
// can keep it inside its state for a request, at no allocation.
type Context struct {
	context.Context
	Caller Caller
}

type contextKey struct{}

// Value implements context.Context.
func (c *Context) Value(key any) any {
	if key == (contextKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// CallerOf returns the caller of the nearest Context, or the zero Caller.
func CallerOf(ctx context.Context) Caller {
	if c, ok := ctx.Value(contextKey{}).(*Context); ok {
		return c.Caller
	}
	return Caller{}
}
