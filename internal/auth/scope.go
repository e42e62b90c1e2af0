package auth

import (
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/internal/auth/scopenames"
)

// Scope is a set of API scopes.
type Scope uint16

// The scopes. Their values are part of the format of the cluster's own tokens.
// Package scopenames has their names, in the same order.
const (
	ScopeRead Scope = 1 << iota
	ScopeUpdate
	ScopeCreate
	ScopeInvalidate
	ScopeList
	ScopeSubscribe
	ScopeAudit
	ScopeTicket
	ScopeMonitor
	ScopeAdmin
	ScopeSSFRead
	ScopeSSFManage
	ScopeErase
	ScopeStore

	// AllScopes is every scope.
	AllScopes = ScopeStore<<1 - 1
	// RealmScopes are those that reach no further than the caller's realm.
	RealmScopes = AllScopes &^ (ScopeMonitor | ScopeAdmin)
)

// ParseScopes returns the set of the given names, leaving out unknown ones.
func ParseScopes(names ...string) Scope {
	var s Scope
	for _, name := range names {
		if i := slices.Index(scopenames.All(), name); i >= 0 {
			s |= 1 << i
		}
	}
	return s
}

// Has reports whether s has every scope in want.
func (s Scope) Has(want Scope) bool { return s&want == want }

// HasAny reports whether s has at least one scope in want.
func (s Scope) HasAny(want Scope) bool { return s&want != 0 }

// Names lists the scopes in the set.
func (s Scope) Names() []string {
	var names []string
	for i, name := range scopenames.All() {
		if s.Has(1 << i) {
			names = append(names, name)
		}
	}
	return names
}

// String is the set as OAuth writes it, separated by spaces.
func (s Scope) String() string { return strings.Join(s.Names(), " ") }
