// Package scopenames has the one list of the API's scopes. It is apart from
// package auth so that package config, which auth imports, can check a client's
// scopes against it. Everything else uses auth.Scope.
package scopenames

// names is in the order of the bits of auth.Scope, which API tokens carry. A new
// scope goes at the end, here and there.
var names = [...]string{
	"session/read", "session/update", "session/create", "session/invalidate", "session/list",
	"session/subscribe", "session/audit", "session/ticket", "dsm/monitor", "dsm/admin",
	"ssf.read", "ssf.manage", "session/erase", "session/store",
}

// All returns the name of every scope. The name at index i is that of the bit 1<<i.
func All() []string {
	all := names
	return all[:]
}
