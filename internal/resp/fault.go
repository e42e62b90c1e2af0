package resp

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// A fault is the text of an error reply. The empty fault is success.
//
// Some clients take ERR for a miss, and would overwrite a live session or log a
// user in with no link. So ERR is only for what Redis would also call an error,
// and for commands that are not served. Failures start with TRYAGAIN, and
// refusals with DENIED, NOAUTH, WRONGPASS or OOM.
type fault string

// Redis's own errors, to the letter.
const (
	faultSyntax    fault = "ERR syntax error"
	faultInteger   fault = "ERR value is not an integer or out of range"
	faultNoAuth    fault = "NOAUTH Authentication required."
	faultWrongPass fault = "WRONGPASS invalid username-password pair or user is disabled."
)

func denied(format string, args ...any) fault { return fault("DENIED " + fmt.Sprintf(format, args...)) }

func missingScope(scope auth.Scope) fault { return denied("this client needs the scope %v", scope) }

func wrongArity(name string) fault {
	return fault("ERR wrong number of arguments for '" + strings.ToLower(name) + "' command")
}

// faultOf explains an error of package sessions. It reports false for one that is
// not for the caller to see.
func faultOf(err error) (f fault, known bool) {
	switch kind := sessions.KindOf(err); {
	case kind == sessions.QuotaExceeded, errors.Is(err, clusterapi.ErrOutOfMemory):
		return fault("OOM " + err.Error()), true
	case kind == sessions.Unavailable, errors.Is(err, clusterapi.ErrUnavailable), errors.Is(err, clusterapi.ErrOutcomeUnknown):
		return fault("TRYAGAIN " + err.Error()), true
	case kind != 0, errors.Is(err, clusterapi.ErrRefused):
		return fault("DENIED " + err.Error()), true
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return "TRYAGAIN outcome unknown: the command ended before its answer was known", true
	}
	return "TRYAGAIN internal error; the node's log has the cause", false
}

// A result is how a command ended, as the metrics tell it.
type result uint8

const (
	resultOK result = iota
	resultMiss
	resultError
	resultUnauthenticated
	resultDenied
	resultOOM
	resultTryAgain
	resultCount
)

func (r result) String() string {
	return [resultCount]string{"ok", "miss", "error", "unauthenticated", "denied", "oom", "tryagain"}[r]
}

func (f fault) result() result {
	switch code, _, _ := strings.Cut(string(f), " "); code {
	case "":
		return resultOK
	case "NOAUTH", "WRONGPASS":
		return resultUnauthenticated
	case "DENIED":
		return resultDenied
	case "OOM":
		return resultOOM
	case "TRYAGAIN":
		return resultTryAgain
	}
	return resultError
}

// quotable returns a word of the caller's if it looks like the name of a command
// or an option. Anything else might be a key or a secret, and errors end up in logs.
func quotable(word []byte) string {
	const longestName = 20
	isName := len(word) <= longestName
	for i := 0; isName && i < len(word); i++ {
		b := toUpper(word[i])
		isName = 'A' <= b && b <= 'Z' || b == '.' || b == '_' || b == '-'
	}
	if !isName {
		return "..."
	}
	return string(word)
}

func unknownCommand(word []byte) fault {
	name := quotable(word)
	return fault("ERR unknown command '" + name + "': " + hint(strings.ToUpper(name)))
}

// hint says what to do in place of a command that is not served.
func hint(name string) string {
	switch name {
	case "HGET", "HGETALL", "HMGET", "HSET", "HMSET", "HSETNX", "HDEL", "HEXISTS", "HINCRBY", "HKEYS", "HVALS", "HLEN", "HSCAN":
		return "DSM has no hashes; use a session store that keeps each session in one string"
	case "EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "SCRIPT", "FCALL", "FUNCTION":
		return "DSM runs no Lua; turn off the session store's locking, or use one that needs no scripts"
	case "SCAN", "KEYS", "RANDOMKEY", "DBSIZE", "FLUSHDB", "FLUSHALL":
		return "DSM keeps only hashes of keys, and cannot list or flush them; DSM.LOGOUTALL ends a user's sessions"
	case "SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE", "PUBLISH":
		return "DSM has no channels; its webhooks tell of sessions that end"
	case "WATCH", "UNWATCH":
		return "DSM has MULTI on one key, and SET with NX or XX, but no WATCH"
	case "MGET", "MSET", "MSETNX":
		return "send a GET or a SET for each key, in one pipeline"
	case "CLUSTER", "SENTINEL", "READONLY", "READWRITE", "ROLE":
		return "connect to any node of DSM as to a single Redis server"
	}
	if strings.HasPrefix(name, "DSM.") {
		return "there are DSM.LOGIN, DSM.JOIN, DSM.INFO, DSM.LOGOUT and DSM.LOGOUTALL"
	}
	return "DSM serves only what session stores need, such as GET, SET, DEL and EXPIRE; keep caches and queues in Redis"
}
