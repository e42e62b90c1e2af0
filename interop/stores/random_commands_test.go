package stores

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A unit is one command, or a whole transaction.
type unit [][]string

// A generator makes commands whose replies do not depend on the machine's speed: every
// expiry is long past, or hours off and either the same as another or minutes from it.
type generator struct {
	*rand.Rand
	began time.Time
	// idle keeps to what requests send when they change nothing, so that extensions pile up.
	idle bool
}

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

// pipeline returns units that are sent together, each about a key of its own.
func (g generator) pipeline(keys []string) (units []unit) {
	for _, i := range g.Perm(len(keys))[:pick(g, 1, 1, 1, 2, len(keys))] {
		units = append(units, g.unit(keys[i], keys))
	}
	return units
}

func (g generator) unit(key string, keys []string) unit {
	switch n := g.IntN(100); {
	case n < 15:
		u := unit{{"MULTI"}}
		for range g.IntN(5) {
			if u = append(u, g.command(key)); g.IntN(30) == 0 {
				u = append(u, []string{"MULTI"})
			}
		}
		return append(u, []string{pick(g, "EXEC", "EXEC", "EXEC", "EXEC", "exec", "DISCARD")})
	case n < 20:
		return unit{{pick(g, "DEL", "UNLINK", "EXISTS", "EXISTS"), key, pick(g, keys...), pick(g, keys...)}}
	case n < 22:
		return unit{{"SELECT", pick(g, "0", "0", "0", "15", "16", "-1", "one")}}
	case n < 23:
		return unit{{pick(g, "EXEC", "DISCARD")}}
	}
	return unit{g.command(key)}
}

// command now and then has an argument too few or too many, or its name in lower case.
func (g generator) command(key string) []string {
	c := g.wellFormed(key)
	switch n := g.IntN(40); {
	case n == 0 && len(c) > 1:
		c = c[:len(c)-1]
	case n == 1 && !slices.Contains([]string{"DEL", "UNLINK", "EXISTS"}, c[0]): // there it would be a second key
		c = append(c, "BOGUS")
	case n < 6:
		c[0] = strings.ToLower(c[0])
	}
	return c
}

func (g generator) wellFormed(key string) []string {
	// Most values are the same, so that most writes change only the expiry.
	value := pick(g, "a", "a", "a", "a", "a", "a", "a", "b", "", "\x00\xff\r\n", "dsm_lookalike", strings.Repeat("large", 1000))
	if g.idle {
		return pick(g, []string{"SETEX", key, g.time("EX"), "a"}, []string{"SET", key, "a", "PXAT", g.time("PXAT")},
			[]string{"EXPIRE", key, g.time("EX")}, []string{"EXPIREAT", key, g.time("EXAT")}, []string{"GETEX", key, "PX", g.time("PX")},
			[]string{"TTL", key}, []string{"PTTL", key}, pick(g, []string{"GET", key}, []string{"SET", key, "a", "KEEPTTL"}))
	}
	switch n := g.IntN(100); {
	case n < 25:
		return g.withOptions([]string{"SET", key, value}, "NX", "XX", "GET", "KEEPTTL")
	case n < 30:
		return []string{"SETEX", key, g.time("EX"), value}
	case n < 33:
		return []string{"PSETEX", key, g.time("PX"), value}
	case n < 35:
		return []string{"SETNX", key, value}
	case n < 42:
		return g.withOptions([]string{"GETEX", key}, "PERSIST")
	case n < 60:
		form := pick(g, [2]string{"EXPIRE", "EX"}, [2]string{"PEXPIRE", "PX"}, [2]string{"EXPIREAT", "EXAT"}, [2]string{"PEXPIREAT", "PXAT"})
		return []string{form[0], key, g.time(form[1])}
	case n < 97:
		return []string{pick(g, "GET", "GET", "GET", "TTL", "TTL", "PTTL", "PTTL", "EXISTS", pick(g, "DEL", "UNLINK", "EXISTS")), key}
	}
	return pick(g, []string{"PING"}, []string{"PING", value}, []string{"ECHO", value}, []string{"NOSUCH", key})
}

// withOptions adds options in any order. They may repeat or contradict each other.
func (g generator) withOptions(command []string, flags ...string) []string {
	for range pick(g, 0, 1, 1, 1, 1, 2, 2, 3) {
		if form := pick(g, "EX", "PX", "EXAT", "px", "PXAT", "", "", ""); form == "" {
			command = append(command, pick(g, flags...))
		} else {
			command = append(command, form, g.time(strings.ToUpper(form)))
		}
	}
	return command
}

// time returns the argument of the option EX, PX, EXAT or PXAT.
func (g generator) time(form string) string {
	if g.IntN(12) == 0 {
		bad := pick(g, "0", "-1", "1.5", "", " 7", "+7", "007", "soon", "9223372036854775808", "9223372036854775807")
		if bad == "9223372036854775807" && form == "PXAT" { // valid, and DSM rounds it down to some millions of years
			return "1"
		}
		return bad
	}
	seconds := 10_000 + 2_000*g.Int64N(8)
	if strings.HasSuffix(form, "AT") {
		seconds = g.began.Unix() + pick(g, 1, 1, 1, 1, 1, 1, 1, 1, 1, int64(-1))*(seconds+1_000)
	}
	if form[0] == 'P' {
		seconds *= 1000
	}
	return strconv.FormatInt(seconds, 10)
}
