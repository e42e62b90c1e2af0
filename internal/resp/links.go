package resp

import (
	"strings"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// This file has the DSM commands. None of their errors starts with ERR.

const (
	loginUsage     = "DSM.LOGIN subject [POLICY p] [ERA e] [SCOPES s] [USER_AGENT u] [IP a] [REPLACES link]"
	infoUsage      = "DSM.INFO link [TOUCH]"
	logoutAllUsage = "DSM.LOGOUTALL subject [EXCEPT link]"
)

func wrongUsage(usage string) fault { return denied("wrong arguments; send %s", usage) }

func (c *conn) login(args [][]byte) fault {
	request, ok := parseLogin(args)
	if !ok {
		return wrongUsage(loginUsage)
	}
	return c.answerLink(c.server.cfg.Store.Login(c.ctx, c.caller, request))
}

func parseLogin(args [][]byte) (request sessions.LoginRequest, ok bool) {
	request.Spec.Subject = new(string(args[1]))
	options := args[2:]
	for ; len(options) >= 2; options = options[2:] {
		name, value := options[0], string(options[1])
		for earlier := 2; earlier < len(args)-len(options); earlier += 2 {
			if strings.EqualFold(string(args[earlier]), string(name)) {
				return request, false
			}
		}
		switch {
		case is(name, "POLICY"):
			request.Spec.Policy = &value
		case is(name, "ERA"):
			request.Spec.Era = &value
		case is(name, "SCOPES"):
			request.Spec.Scopes = strings.Fields(value)
		case is(name, "USER_AGENT"):
			request.From.UserAgent = value
		case is(name, "IP"):
			request.From.IPAddress = value
		case is(name, "REPLACES") && value != "":
			request.Replaces = value
		default:
			return request, false
		}
	}
	return request, len(options) == 0
}

func (c *conn) join(args [][]byte) fault {
	return c.answerLink(c.server.cfg.Store.Join(c.ctx, c.caller, string(args[1])))
}

func (c *conn) answerLink(link string, err error) fault {
	if err != nil {
		return c.explain(err)
	}
	c.out.strings(link)
	return ""
}

func (c *conn) linkInfo(args [][]byte) fault {
	touch := len(args) == 3 && is(args[2], "TOUCH")
	switch {
	case len(args) > 2 && !touch:
		return wrongUsage(infoUsage)
	case touch && !c.caller.Has(auth.ScopeUpdate):
		return missingScope(auth.ScopeUpdate)
	}
	info, err := c.server.cfg.Store.Info(c.ctx, c.caller, string(args[1]), touch)
	if err != nil {
		return c.explain(err)
	}
	c.out.pairs(4)
	c.out.strings("id", info.ID, "state", info.State.String(), "subject")
	c.out.stringOrNull(info.Subject)
	c.out.strings("expires_in_ms")
	c.out.integer(int64(info.TimeLeft))
	return ""
}

func (c *conn) logout(args [][]byte) fault {
	return c.answerRevoked(c.server.cfg.Store.Logout(c.ctx, c.caller, string(args[1])))
}

func (c *conn) logoutAll(args [][]byte) fault {
	var except string
	if len(args) == 4 && is(args[2], "EXCEPT") && len(args[3]) > 0 {
		except = string(args[3])
	} else if len(args) != 2 {
		return wrongUsage(logoutAllUsage)
	}
	return c.answerRevoked(c.server.cfg.Store.LogoutAll(c.ctx, c.caller, string(args[1]), except))
}

func (c *conn) answerRevoked(count int, err error) fault {
	if err != nil {
		return c.explain(err)
	}
	c.out.integer(int64(count))
	return ""
}
