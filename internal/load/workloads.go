package load

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// A Target is a DSM cluster. Clients are spread evenly over its URLs.
type Target struct {
	URLs []string
	TLS  *tls.Config // nil trusts the system's roots
	// Token returns an API token. Each client asks about once a second.
	Token func(context.Context) (string, error)
	// Lifetime is given to the sessions that are created.
	Lifetime time.Duration
}

// Create creates session n for request n.
func (t Target) Create(names Names) Workload {
	return t.workload(func(c *dsmClient, n int) error {
		c.payload = t.appendEntity(c.payload[:0], names, n)
		return c.call(c.session("PUT", names, n), "", http.StatusCreated, "")
	})
}

// Check checks sessions that are valid.
func (t Target) Check(names Names, pick Pick) Workload {
	return t.bodiless("GET", names, pick, http.StatusOK)
}

// CheckUnknown checks ids that have never been created.
func (t Target) CheckUnknown() Workload {
	return t.bodiless("GET", NewNames(), InOrder, http.StatusNotFound)
}

// Touch reports activity, and waits until it is durable.
func (t Target) Touch(names Names, pick Pick) Workload {
	return t.bodiless("POST", names, pick, http.StatusOK)
}

// Revoke revokes session n for request n.
func (t Target) Revoke(names Names) Workload {
	return t.bodiless("DELETE", names, InOrder, http.StatusOK)
}

// TouchAsync reports activity with Prefer: respond-async.
func (t Target) TouchAsync(names Names, pick Pick) Workload {
	return t.workload(func(c *dsmClient, n int) error {
		err := c.call(c.session("POST", names, pick(n)), "Prefer: respond-async\r\n", http.StatusAccepted, "")
		if c.status == http.StatusOK {
			return nil // the node chose to commit it first
		}
		return err
	})
}

// CheckMany checks size valid sessions in each request.
func (t Target) CheckMany(names Names, pick Pick, size int) Workload {
	return t.workload(func(c *dsmClient, n int) error {
		c.payload = append(c.payload[:0], `{"ids":[`...)
		for i := range size {
			c.payload = append(names.AppendID(append(c.payload, '"'), pick(n*size+i)), `",`...)
		}
		c.payload = append(c.payload[:len(c.payload)-1], "]}"...)
		if err := c.call(c.path("POST", "/session-checks"), "", http.StatusOK, ""); err != nil {
			return err
		}
		if valid := bytes.Count(c.body, []byte(`"active"`)); valid != size {
			return fmt.Errorf("%d of %d sessions were valid", valid, size)
		}
		return nil
	})
}

// Issue creates a session with a token for request n, and keeps it in tokens[n].
func (t Target) Issue(names Names, tokens []string) Workload {
	return t.workload(func(c *dsmClient, n int) error {
		c.payload = t.appendEntity(c.payload[:0], names, n)
		if err := c.call(c.path("POST", "/session/"), "", http.StatusCreated, ""); err != nil {
			return err
		}
		var grant struct{ Token string }
		err := json.Unmarshal(c.body, &grant)
		tokens[n] = grant.Token
		return err
	})
}

// Validate validates tokens that Issue returned.
func (t Target) Validate(tokens []string) Workload {
	pick := Among(len(tokens))
	return t.workload(func(c *dsmClient, n int) error {
		c.payload = append(append(append(c.payload[:0], `{"token":"`...), tokens[pick(n)]...), `"}`...)
		return c.call(c.path("POST", "/token/validate"), "", http.StatusOK, `"valid"`)
	})
}

func (t Target) appendEntity(b []byte, names Names, n int) []byte {
	b = append(names.AppendSubject(append(b, `{"subject":"`...), n), `","max_lifetime":`...)
	return append(strconv.AppendFloat(b, t.Lifetime.Seconds(), 'f', -1, 64), '}')
}

func (t Target) bodiless(method string, names Names, pick Pick, status int) Workload {
	return t.workload(func(c *dsmClient, n int) error {
		return c.call(c.session(method, names, pick(n)), "", status, "")
	})
}

func (t Target) workload(do func(c *dsmClient, n int) error) Workload {
	return func(ctx context.Context, i int) (Client, error) {
		conn, err := dialHTTP(ctx, t.URLs[i%len(t.URLs)], t.TLS)
		if err != nil {
			return nil, err
		}
		return &dsmClient{httpConn: conn, target: t, do: do}, nil
	}
}

type dsmClient struct {
	*httpConn
	target  Target
	do      func(c *dsmClient, n int) error
	request []byte
	payload []byte // the body of the request

	common   string // the end of the request line, and the headers of every request
	commonAt time.Time
}

func (c *dsmClient) Do(n int) error { return c.do(c, n) }

// path and session begin a request.
func (c *dsmClient) path(method, path string) []byte {
	return append(append(append(append(c.request[:0], method...), ' '), c.url.Path...), path...)
}

func (c *dsmClient) session(method string, names Names, n int) []byte {
	return names.AppendID(c.path(method, "/session/"), n)
}

// call completes a request, sends it and checks the answer.
func (c *dsmClient) call(request []byte, header string, status int, text string) error {
	err := c.compose(request, header)
	if err == nil {
		err = c.roundTrip(c.request)
	}
	if err != nil {
		c.status = 0
		return err
	}
	return c.expect(status, text)
}

// compose completes a request, and leaves it in c.request.
func (c *dsmClient) compose(request []byte, header string) error {
	if time.Since(c.commonAt) > time.Second {
		token, err := c.target.Token(c.ctx)
		if err != nil {
			return err
		}
		c.common = " HTTP/1.1\r\nHost: " + c.url.Host + "\r\nAuthorization: Bearer " + token + "\r\n"
		c.commonAt = time.Now()
	}
	request = append(append(request, c.common...), header...)
	if request[0] == 'P' { // PUT or POST
		request = append(strconv.AppendInt(append(request, "Content-Length: "...), int64(len(c.payload)), 10), "\r\n"...)
	}
	c.request = append(append(request, "\r\n"...), c.payload...)
	return nil
}
