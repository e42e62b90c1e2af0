package resp

import (
	"errors"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// A command has either plan or run.
type command struct {
	name string
	// arity counts the name too. As in Redis, a negative one is a minimum.
	arity int
	// plan adds the command's steps to a batch, and says how to reply. Only such
	// commands can be part of a transaction.
	plan func(b *batch, args [][]byte) reply
	// run carries the command out, and writes its reply unless it returns a fault.
	run func(c *conn, args [][]byte) fault

	reads    bool       // it is timed as a read
	public   bool       // it needs no AUTH
	controls bool       // it runs at once inside a transaction
	scope    auth.Scope // what it needs besides session/store; only the DSM commands have one
	usage    string     // of a DSM command

	index int // in the table
}

func (cmd *command) takes(words int) bool {
	return words == cmd.arity || cmd.arity < 0 && words >= -cmd.arity
}

// A commandTable starts with the entry for all that is unknown, and goes on with
// the most frequent commands.
type commandTable []command

func newCommandTable() commandTable {
	table := commandTable{
		{name: "unknown"},
		{name: "GET", arity: 2, plan: planGet, reads: true},
		{name: "SET", arity: -3, plan: planSet},
		{name: "SETEX", arity: 4, plan: planSetWith(inSeconds)},
		{name: "EXPIRE", arity: -3, plan: planExpire(inSeconds)},
		{name: "SELECT", arity: 2, run: (*conn).selectDatabase},
		{name: "AUTH", arity: -2, run: (*conn).auth, public: true},
		{name: "EXISTS", arity: -2, plan: planEach(sessions.OpPeek), reads: true},
		{name: "DEL", arity: -2, plan: planEach(sessions.OpDelete)},
		{name: "UNLINK", arity: -2, plan: planEach(sessions.OpDelete)},
		{name: "GETEX", arity: -2, plan: planGetEx},
		{name: "PSETEX", arity: 4, plan: planSetWith(inMillis)},
		{name: "SETNX", arity: 3, plan: planSetNX},
		{name: "PEXPIRE", arity: -3, plan: planExpire(inMillis)},
		{name: "EXPIREAT", arity: -3, plan: planExpire(atSeconds)},
		{name: "PEXPIREAT", arity: -3, plan: planExpire(atMillis)},
		{name: "TTL", arity: 2, plan: planTimeLeft(replySeconds), reads: true},
		{name: "PTTL", arity: 2, plan: planTimeLeft(replyMillis), reads: true},
		{name: "MULTI", arity: 1, run: (*conn).multi, controls: true},
		{name: "EXEC", arity: 1, run: (*conn).exec, controls: true},
		{name: "DISCARD", arity: 1, run: (*conn).discard, controls: true},
		{name: "PING", arity: -1, plan: planPing, reads: true},
		{name: "ECHO", arity: 2, plan: planPing, reads: true},
		{name: "HELLO", arity: -1, run: (*conn).hello, public: true},
		{name: "CLIENT", arity: -2, run: (*conn).client},
		{name: "INFO", arity: -1, run: (*conn).info},
		{name: "QUIT", arity: -1, run: (*conn).quit, public: true, controls: true},
		{name: "DSM.LOGIN", arity: -2, run: (*conn).login, scope: auth.ScopeCreate, usage: loginUsage},
		{name: "DSM.JOIN", arity: 2, run: (*conn).join, scope: auth.ScopeRead, usage: "DSM.JOIN id"},
		{name: "DSM.INFO", arity: -2, run: (*conn).linkInfo, scope: auth.ScopeRead, usage: infoUsage},
		{name: "DSM.LOGOUT", arity: 2, run: (*conn).logout, scope: auth.ScopeInvalidate, usage: "DSM.LOGOUT link"},
		{name: "DSM.LOGOUTALL", arity: -2, run: (*conn).logoutAll, scope: auth.ScopeInvalidate, usage: logoutAllUsage},
	}
	for i := range table {
		table[i].index = i
	}
	return table
}

func (t commandTable) unknown() *command { return &t[0] }

func (t commandTable) find(name []byte) *command {
	for i := 1; i < len(t); i++ {
		if is(name, t[i].name) {
			return &t[i]
		}
	}
	return t.unknown()
}

// dispatch takes one command. One with a plan may be left in c.run, to be
// carried out together with those that follow it.
func (c *conn) dispatch(args [][]byte) {
	cmd := c.server.commands.find(args[0])
	c.followConfig()
	switch f := c.admit(cmd, args); {
	case f != "":
		c.reject(cmd, f)
	case c.transaction != nil && !cmd.controls:
		c.queue(cmd, args)
	case cmd.plan != nil:
		c.submit(cmd, args)
	default:
		c.endRun()
		start := c.server.now()
		c.finish(cmd, cmd.run(c, args))
		if cmd.scope != 0 {
			c.observe(kindSession, start)
		}
	}
}

// admit makes Redis's checks in Redis's order, and then tests the scopes.
func (c *conn) admit(cmd *command, args [][]byte) fault {
	switch {
	case cmd == c.server.commands.unknown():
		return unknownCommand(args[0])
	case !cmd.takes(len(args)):
		if cmd.usage != "" {
			return wrongUsage(cmd.usage)
		}
		return wrongArity(cmd.name)
	case cmd.public:
		return ""
	case c.caller == nil:
		return faultNoAuth
	}
	if lacking := (auth.ScopeStore | cmd.scope) &^ c.caller.Scopes; lacking != 0 {
		return missingScope(lacking)
	}
	return ""
}

// reject answers a command that is not even tried. That spoils a transaction.
func (c *conn) reject(cmd *command, f fault) {
	c.endRun()
	if cmd.name == "EXEC" {
		c.transaction = nil
		if f.result() == resultError {
			f = "EXECABORT Transaction discarded because of: " + f[len("ERR "):]
		}
	}
	if c.transaction != nil {
		c.transaction.spoil()
	}
	c.finish(cmd, f)
}

// finish counts a command, and gives its fault as the reply if it has one.
func (c *conn) finish(cmd *command, f fault) {
	if f != "" {
		c.out.fault(f)
		c.slow = c.slow || f.result() == resultTryAgain
	}
	c.tally.add(cmd, f.result())
}

// explain turns an error of package sessions into a reply.
func (c *conn) explain(err error) fault {
	f, known := faultOf(err)
	if !known {
		c.server.cfg.Logger.Error("a Redis command failed", "error", err)
	}
	return f
}

// rejectInput answers input that is no command. It reports whether the connection can go on.
func (c *conn) rejectInput(err error) bool {
	c.endRun()
	switch {
	case errors.Is(err, errTooLarge):
		c.reject(c.server.commands.unknown(), denied("the command is too large: a value may have %d KiB, and a command %d KiB and %d arguments",
			sessions.MaxStoreValue>>10, maxCommand>>10, maxArguments-1))
		return true
	case errors.Is(err, errHTTP):
		c.server.drop(dropHTTP)
		c.out.raw("HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nConnection: close\r\n\r\n" +
			"This port speaks Redis's protocol. The HTTP API is at node.listen.\n")
	case errors.Is(err, errStrangerTooLarge):
		c.server.drop(dropUnauthenticated)
		c.out.fault(faultNoAuth)
	default:
		c.server.drop(dropProtocol)
		c.out.fault(fault("ERR Protocol error: " + err.Error()))
	}
	return false
}

// The kinds of work that are timed.
const (
	kindRead    = "read"
	kindWrite   = "write"
	kindSession = "session"
)

func (c *conn) observe(kind string, start time.Duration) {
	elapsed := c.server.now() - start
	c.server.cfg.Observe(kind, elapsed)
	c.slow = c.slow || elapsed >= slowCommand
}
