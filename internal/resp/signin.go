package resp

import (
	"errors"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/fair"
)

func (c *conn) auth(args [][]byte) fault {
	if len(args) > 3 {
		return faultSyntax
	}
	var user []byte
	if len(args) == 3 {
		user = args[1]
	}
	f := c.signIn(string(user), string(args[len(args)-1]))
	if f == "" {
		c.out.ok()
	}
	return f
}

// signIn leaves the connection as it was if it fails, as Redis does. Clients that
// have no place for a user name send none, or "default".
func (c *conn) signIn(user, password string) fault {
	cfg := &c.server.cfg
	if user == "" || user == "default" {
		user, password = cfg.Auth.SplitCredentials(password)
	}
	config := cfg.Config() // first, so that a reload during the wait is noticed
	caller, err := cfg.Auth.Login(c.server.lifetime, auth.Credentials{ID: user, Secret: password, RemoteAddr: c.socket.RemoteAddr().String()})
	switch {
	case errors.Is(err, auth.ErrThrottled):
		return fault("TRYAGAIN " + err.Error())
	case err != nil:
		return faultWrongPass
	case !caller.Has(auth.ScopeStore):
		return missingScope(auth.ScopeStore)
	}
	c.config = config
	c.become(&caller)
	return ""
}

// followConfig gives the connection the rights that its client has now. If the
// client or the secret that it showed is gone, it is a stranger's again.
func (c *conn) followConfig() {
	if c.caller == nil {
		return
	}
	config := c.server.cfg.Config()
	if config == c.config {
		return
	}
	c.endRun()
	c.config = config
	if caller, ok := c.server.cfg.Auth.Current(*c.caller); ok {
		c.become(&caller)
		return
	}
	c.become(nil)
	c.transaction = nil
	c.signInBy = c.server.now() + signInLimit
}

func (c *conn) become(caller *auth.Principal) {
	c.caller, c.ctx.Caller = caller, fair.Caller{}
	if caller != nil {
		c.ctx.Caller = fair.Caller{Realm: caller.Realm, Client: caller.Caller}
	}
	c.socket.known = caller != nil
	c.request.Identify(c.ctx.Caller)
	c.keyspace = nil
}
