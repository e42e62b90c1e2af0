package auth

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"time"
)

// claims is a JSON object whose members issuers name and type as they please.
// A member of an unexpected type reads as absent. Unlike a struct, it matches
// names exactly.
type claims map[string]json.RawMessage

// has reports whether any of the members is present and not null.
func (c claims) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		return c[name] != nil && string(c[name]) != "null"
	})
}

// text returns the first of the members that is a non-empty string.
func (c claims) text(names ...string) string {
	for _, name := range names {
		var s string
		if json.Unmarshal(c[name], &s) == nil && s != "" {
			return s
		}
	}
	return ""
}

// list reads a string or an array of strings.
func (c claims) list(name string) []string {
	if s := c.text(name); s != "" {
		return []string{s}
	}
	var list []string
	if json.Unmarshal(c[name], &list) != nil {
		return nil
	}
	return list
}

// listAt is list for a name that may be a dotted path, like realm_access.roles.
func (c claims) listAt(path string) []string {
	if outer, rest, nested := strings.Cut(path, "."); nested && !c.has(path) {
		return c.object(outer).listAt(rest)
	}
	return c.list(path)
}

// object returns nil unless the member is an object.
func (c claims) object(name string) claims {
	var inner claims
	if json.Unmarshal(c[name], &inner) != nil {
		return nil
	}
	return inner
}

// time reads seconds since the Unix epoch.
func (c claims) time(name string) (time.Time, bool) {
	const latest = 1 << 40 // keeps the conversion from overflowing
	var seconds float64
	if !c.has(name) || json.Unmarshal(c[name], &seconds) != nil {
		return time.Time{}, false
	}
	return time.UnixMilli(int64(math.Round(1000 * min(max(seconds, 0), latest)))), true
}
