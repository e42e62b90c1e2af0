package resp

import (
	"math"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/sessions"
)

// This file has the plans of the commands on values. A plan finds the errors
// that Redis finds only when it runs a command, so inside a transaction they
// are a part of EXEC's reply.

func planGet(b *batch, args [][]byte) reply {
	b.add(sessions.Step{Op: sessions.OpGet, Key: args[1]})
	return reply{shape: replyValue}
}

func planGetEx(b *batch, args [][]byte) reply {
	o, ok := parseOptions(args[2:], false)
	if !ok {
		return faultReply(faultSyntax)
	}
	expiry, f := o.expiry(sessions.KeepExpiry, args[0])
	if f != "" { // Redis looks for the key before it looks at the time
		b.add(sessions.Step{Op: sessions.OpPeek, Key: args[1]})
		return reply{shape: replyFaultIfFound, text: string(f)}
	}
	b.add(sessions.Step{Op: sessions.OpGet, Key: args[1], Expiry: expiry})
	return reply{shape: replyValue}
}

func planSet(b *batch, args [][]byte) reply {
	o, ok := parseOptions(args[3:], true)
	if !ok {
		return faultReply(faultSyntax)
	}
	return o.planSet(b, args[0], args[1], args[2])
}

// planSetWith plans SETEX or PSETEX.
func planSetWith(form expiryForm) func(*batch, [][]byte) reply {
	return func(b *batch, args [][]byte) reply {
		return options{form: form, time: args[2]}.planSet(b, args[0], args[1], args[3])
	}
}

func planSetNX(b *batch, args [][]byte) reply {
	options{only: sessions.IfAbsent}.planSet(b, args[0], args[1], args[2])
	return reply{shape: replyCount}
}

func (o options) planSet(b *batch, name, key, value []byte) reply {
	expiry, f := o.expiry(sessions.NoExpiry, name)
	if f != "" {
		return faultReply(f)
	}
	shape := replyOK
	if o.get {
		shape = replyValue
		b.add(sessions.Step{Op: sessions.OpGet, Key: key})
	}
	b.add(sessions.Step{Op: sessions.OpSet, Key: key, Value: value, Only: o.only, Expiry: expiry})
	return reply{shape: shape}
}

func planExpire(form expiryForm) func(*batch, [][]byte) reply {
	return func(b *batch, args [][]byte) reply {
		if len(args) > 3 {
			return faultReply(fault("ERR Unsupported option " + quotable(args[3])))
		}
		expiry, f := form.parse(args[2], math.MinInt64, args[0])
		if f != "" {
			return faultReply(f)
		}
		b.add(sessions.Step{Op: sessions.OpExpire, Key: args[1], Expiry: expiry})
		return reply{shape: replyCount}
	}
}

// planEach plans a command that does one thing to each of its keys.
func planEach(op sessions.Op) func(*batch, [][]byte) reply {
	return func(b *batch, args [][]byte) reply {
		for _, key := range args[1:] {
			b.add(sessions.Step{Op: op, Key: key})
		}
		return reply{shape: replyCount}
	}
}

func planTimeLeft(shape replyShape) func(*batch, [][]byte) reply {
	return func(b *batch, args [][]byte) reply {
		b.add(sessions.Step{Op: sessions.OpPeek, Key: args[1]})
		return reply{shape: shape}
	}
}

// planPing also plans ECHO.
func planPing(_ *batch, args [][]byte) reply {
	switch len(args) {
	case 1:
		return reply{shape: replyPong}
	case 2:
		return reply{shape: replyText, text: string(args[1])}
	}
	return faultReply(wrongArity("ping"))
}

// An expiryForm is one of the ways in which a command gives an expiry.
type expiryForm uint8

const (
	notGiven expiryForm = iota
	keepTTL
	persist
	// These come with a number.
	inSeconds
	inMillis
	atSeconds
	atMillis
)

// parse reads a number that must be at least least, and whose instant must fit
// in 64 bits of milliseconds.
func (form expiryForm) parse(text []byte, least int64, command []byte) (sessions.Expiry, fault) {
	n, ok := parseInt(text)
	if !ok {
		return sessions.Expiry{}, faultInteger
	}
	ok = n >= least
	if form == inSeconds || form == atSeconds {
		ok = ok && n <= math.MaxInt64/1000 && n >= math.MinInt64/1000
		n *= 1000
	}
	kind := sessions.ExpireAt
	if form == inSeconds || form == inMillis {
		kind = sessions.ExpireIn
		ok = ok && (n < math.MaxInt64/2 || n <= math.MaxInt64-time.Now().UnixMilli())
	}
	if !ok {
		return sessions.Expiry{}, fault("ERR invalid expire time in '" + strings.ToLower(string(command)) + "' command")
	}
	return sessions.Expiry{Kind: kind, Millis: n}, ""
}

// options are those of SET and GETEX.
type options struct {
	only sessions.Condition
	get  bool
	form expiryForm
	time []byte
}

// parseOptions lets an option be repeated, as Redis does, but not contradicted.
func parseOptions(args [][]byte, ofSet bool) (o options, ok bool) {
	for ; len(args) > 0; args = args[1:] {
		switch word, form := args[0], formNamed(args[0], ofSet); {
		case form != notGiven && (o.form == notGiven || o.form == form):
			if o.form = form; form >= inSeconds {
				if args = args[1:]; len(args) == 0 {
					return o, false
				}
				o.time = args[0]
			}
		case ofSet && is(word, "NX") && o.only != sessions.IfPresent:
			o.only = sessions.IfAbsent
		case ofSet && is(word, "XX") && o.only != sessions.IfAbsent:
			o.only = sessions.IfPresent
		case ofSet && is(word, "GET"):
			o.get = true
		default:
			return o, false
		}
	}
	return o, true
}

func formNamed(word []byte, ofSet bool) expiryForm {
	switch {
	case is(word, "EX"):
		return inSeconds
	case is(word, "PX"):
		return inMillis
	case is(word, "EXAT"):
		return atSeconds
	case is(word, "PXAT"):
		return atMillis
	case ofSet && is(word, "KEEPTTL"):
		return keepTTL
	case !ofSet && is(word, "PERSIST"):
		return persist
	}
	return notGiven
}

func (o options) expiry(otherwise sessions.ExpiryKind, command []byte) (sessions.Expiry, fault) {
	switch o.form {
	case notGiven:
		return sessions.Expiry{Kind: otherwise}, ""
	case keepTTL:
		return sessions.Expiry{Kind: sessions.KeepExpiry}, ""
	case persist:
		return sessions.Expiry{Kind: sessions.NoExpiry}, ""
	}
	return o.form.parse(o.time, 1, command)
}
