package resp

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// This file has the commands that clients send when they connect.

const (
	// redisVersion is the release whose replies these are. Clients choose commands by it.
	redisVersion = "7.0.0"
	databases    = 16
	maxName      = 256
)

func (c *conn) hello(args [][]byte) fault {
	version := int64(2)
	if c.out.resp3 {
		version = 3
	}
	if len(args) > 1 {
		var ok bool
		if version, ok = parseInt(args[1]); !ok {
			return "ERR Protocol version is not an integer or out of range"
		} else if version != 2 && version != 3 {
			return "NOPROTO unsupported protocol version"
		}
	}
	if f := c.helloOptions(args[min(2, len(args)):]); f != "" {
		return f
	}
	c.out.resp3 = version == 3
	c.out.pairs(7)
	c.out.strings("server", "redis", "version", redisVersion, "proto")
	c.out.integer(version)
	c.out.strings("id")
	c.out.integer(c.id)
	c.out.strings("mode", "standalone", "role", "master", "modules")
	c.out.array(0)
	return ""
}

func (c *conn) helloOptions(options [][]byte) (f fault) {
	var credentials [][]byte
	name := c.name
	for len(options) > 0 && f == "" {
		switch {
		case is(options[0], "AUTH") && len(options) >= 3:
			credentials, options = options[1:3], options[3:]
		case is(options[0], "SETNAME") && len(options) >= 2:
			name, f, options = string(options[1]), checkName(options[1]), options[2:]
		default:
			f = fault("ERR Syntax error in HELLO option '" + quotable(options[0]) + "'")
		}
	}
	if f == "" && credentials != nil {
		f = c.signIn(string(credentials[0]), string(credentials[1]))
	}
	if f == "" && c.caller == nil {
		f = "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option " +
			"can be used to authenticate the client and select the RESP protocol version at the same time"
	}
	if f == "" {
		c.name = name
	}
	return f
}

func checkName(name []byte) fault {
	switch {
	case slices.ContainsFunc(name, func(b byte) bool { return b < '!' || b > '~' }):
		return "ERR Client names cannot contain spaces, newlines or special characters."
	case len(name) > maxName:
		return denied("a connection's name may have %d bytes", maxName)
	}
	return ""
}

func (c *conn) selectDatabase(args [][]byte) fault {
	switch n, ok := parseInt(args[1]); {
	case !ok:
		return faultInteger
	case n < math.MinInt32 || n > math.MaxInt32:
		return "ERR value is out of range, value must between -2147483648 and 2147483647"
	case n < 0 || n >= databases:
		return "ERR DB index is out of range"
	case int(n) != c.database: // PHP selects before every command
		c.database, c.keyspace = int(n), nil
	}
	c.out.ok()
	return ""
}

func (c *conn) client(args [][]byte) fault {
	switch sub := args[1]; {
	case is(sub, "SETINFO") && len(args) == 4:
		c.out.ok()
	case is(sub, "SETNAME") && len(args) == 3:
		if f := checkName(args[2]); f != "" {
			return f
		}
		c.name = string(args[2])
		c.out.ok()
	case is(sub, "GETNAME") && len(args) == 2:
		c.out.stringOrNull(c.name)
	case is(sub, "ID") && len(args) == 2:
		c.out.integer(c.id)
	case is(sub, "SETINFO"), is(sub, "SETNAME"), is(sub, "GETNAME"), is(sub, "ID"):
		return wrongArity("client|" + string(sub))
	default:
		return fault("ERR unknown subcommand '" + quotable(sub) + "'. DSM has CLIENT ID, GETNAME, SETNAME and SETINFO.")
	}
	return ""
}

// info describes a single server that is ready and takes writes, which is how
// every node is to be used. It tells nothing of other clients.
func (c *conn) info(args [][]byte) fault {
	var text []string
	for _, section := range [][2]string{
		{"Server", fmt.Sprintf("redis_version:%s\r\nredis_mode:standalone\r\ndsm_version:%s\r\nuptime_in_seconds:%d",
			redisVersion, c.server.cfg.Version, int(c.server.now().Seconds()))},
		{"Memory", "maxmemory_policy:noeviction"},
		{"Persistence", "loading:0"},
		{"Replication", "role:master\r\nconnected_slaves:0"},
		{"Cluster", "cluster_enabled:0"},
	} {
		wanted := func(arg []byte) bool {
			return is(arg, strings.ToUpper(section[0])) || is(arg, "DEFAULT") || is(arg, "ALL") || is(arg, "EVERYTHING")
		}
		if len(args) == 1 || slices.ContainsFunc(args[1:], wanted) {
			text = append(text, "# "+section[0]+"\r\n"+section[1]+"\r\n")
		}
	}
	c.out.text(strings.Join(text, "\r\n"))
	return ""
}

func (c *conn) quit([][]byte) fault {
	c.quitting = true
	c.out.ok()
	return ""
}
