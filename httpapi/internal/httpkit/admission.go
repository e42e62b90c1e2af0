package httpkit

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/fair"
)

const (
	// What net/http keeps for one header field besides its text, and for one
	// request of HTTP/2, which has a goroutine and buffers of its own.
	fieldCost  = 96
	streamCost = 16 << 10
	// Fields beyond the usual count for more, so that heads made of them are cut early.
	usualFields, unusualFieldCost = 200, 4 * fieldCost
	// bufferedAnswer is how much net/http takes without writing to the connection.
	bufferedAnswer = 2 << 10

	// A client has costlyTurns for scans and large answers, and a request waits
	// up to turnWait for one.
	costlyTurns = 8
	turnWait    = 4 * time.Second
)

// admission is what a request has of the things that callers share. It has a
// place in its lane only while the node works on it. While it waits for its
// peer, or for proof of who that is, it is only a part of its connection, which
// fair.Conns bounds. So a slow or nameless caller cannot fill a lane.
type admission struct {
	ctx     requestContext
	onConn  *fair.Request
	lane    *fair.Pool // nil until the request is routed
	place   fair.Place
	turns   *fair.Turns
	endTurn func()
	// streaming keeps the place while the answer is written, for work that goes on meanwhile.
	streaming bool
}

// requestContext tells the cluster whose a request is, and package auth where it came from.
type requestContext struct {
	fair.Context
	of *http.Request // whose context it wraps
}

func (c *requestContext) Value(key any) any {
	if key != (auth.SourceKey{}) {
		return c.Context.Value(key)
	}
	source := auth.Source{Address: c.of.RemoteAddr}
	if lines := c.of.Header["X-Forwarded-For"]; len(lines) > 0 {
		last := lines[len(lines)-1] // a balancer adds its entry after any that the sender made up
		source.ForwardedFor = strings.TrimSpace(last[strings.LastIndexByte(last, ',')+1:])
	}
	return source
}

// counted returns the fair.Conn under conn, or nil.
func counted(conn net.Conn) *fair.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	c, _ := conn.(*fair.Conn)
	return c
}

type connKey struct{}

// withConn lets requests find the fair.Conn that they came on, if they did.
func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, counted(conn))
}

func noteIdle(conn net.Conn, state http.ConnState) {
	if c := counted(conn); c != nil && state == http.StateIdle {
		c.Idle()
	}
}

func (a *admission) begin(w *statusWriter, r *http.Request, turns *fair.Turns) {
	a.ctx, a.turns = requestContext{Context: fair.Context{Context: r.Context()}, of: r}, turns
	conn, _ := r.Context().Value(connKey{}).(*fair.Conn)
	head := 2 * len(r.RequestURI)
	for name, values := range r.Header {
		for _, value := range values {
			head += fieldCost + len(name) + len(value)
		}
	}
	head += max(len(r.Header)-usualFields, 0) * unusualFieldCost
	if r.ProtoMajor < 2 {
		a.onConn = conn.Begin(head, nil)
	} else {
		a.onConn = conn.Begin(head+streamCost, (*stream)(w))
	}
}

// stream ends one request of HTTP/2, and leaves the others on its connection.
type stream statusWriter

func (s *stream) Cut() {
	past, rc := time.Unix(1, 0), http.NewResponseController(s.ResponseWriter)
	_ = rc.SetWriteDeadline(past) // HTTP/2 has both deadlines
	_ = rc.SetReadDeadline(past)
}

func (a *admission) identify(caller fair.Caller) {
	a.ctx.Caller = caller
	a.onConn.Identify(caller)
}

func (a *admission) enter() error {
	if a.lane == nil {
		return nil
	}
	var ok bool
	if a.place, ok = a.lane.Take(a.ctx.Caller); !ok {
		return Unavailable("this node has too many such requests in progress; try again or try another node")
	}
	return nil
}

func (a *admission) leave() {
	a.place.Leave()
	if a.endTurn != nil {
		a.endTurn()
		a.endTurn = nil
	}
}

func (a *admission) end() {
	a.leave()
	a.onConn.End()
}

// receive reads a whole body.
func (a *admission) receive(body io.Reader) ([]byte, error) {
	a.leave()
	a.onConn.Enter(fair.Receiving)
	raw := make([]byte, 0, 512)
	for {
		before := cap(raw)
		if len(raw) == before {
			raw = append(raw, 0)[:before]
		}
		a.onConn.Grow(cap(raw) - before)
		n, err := body.Read(raw[len(raw):cap(raw)])
		if raw = raw[:len(raw)+n]; err == nil {
			continue
		}
		a.onConn.Grow(0) // the last bytes read are the body's too
		a.onConn.Enter(fair.Working)
		if err != io.EOF { // Read returns io.EOF itself
			return nil, err
		}
		return raw, a.enter()
	}
}

// answer writes part of an answer, which takes as long as the peer likes.
func (a *admission) answer(w io.Writer, p []byte) (int, error) {
	if !a.streaming {
		a.leave()
	}
	if len(p) <= bufferedAnswer {
		return w.Write(p)
	}
	a.onConn.Enter(fair.Answering)
	a.onConn.Grow(len(p))
	n, err := w.Write(p)
	a.onConn.Grow(-len(p))
	a.onConn.Enter(fair.Working)
	return n, err
}

// Context returns the request's context, which also tells the cluster whose
// share the request's work comes out of. Like the method that it hides, it can be
// called on a Request that is not a pointer.
func (r Request) Context() context.Context {
	if r.ctx == nil || r.ctx.of != r.Request {
		return r.Request.Context()
	}
	return r.ctx
}

// Identify is how a public route finds out who is calling. The request has no
// place in its lane while prove runs, which may wait for an issuer, and then
// takes one out of the caller's share. An error is prove's, or a 503.
func Identify(r *Request, prove func() (fair.Caller, error)) error {
	r.admission.leave()
	caller, err := prove()
	if err != nil {
		return err
	}
	r.admission.identify(caller)
	return r.admission.enter()
}

// SignIn is Identify for an API client. It sets r.Principal.
func SignIn(r *Request, prove func() (auth.Principal, error)) error {
	return Identify(r, func() (_ fair.Caller, err error) {
		r.Principal, err = prove()
		return callerOf(&r.Principal), err
	})
}

func callerOf(p *auth.Principal) fair.Caller { return fair.Caller{Realm: p.Realm, Client: p.Caller} }

// TakeTurn waits until the caller has few enough costly requests under way, or
// returns a 503. The turn lasts until the answer begins.
func TakeTurn(r *Request) (err error) {
	a := &r.admission
	if a.turns == nil || a.endTurn != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(r.Context(), turnWait)
	defer cancel()
	if a.endTurn, err = a.turns.Take(ctx, a.ctx.Caller); err != nil {
		return Unavailable("this client has too many costly requests in progress on this node; send fewer at once")
	}
	return nil
}

// Resume is for a handler that writes its answer in parts. The request gave up its
// place and its turn when it began to write, and takes both again for the next part.
func Resume(r *Request) error {
	r.admission.leave()
	if err := r.admission.enter(); err != nil {
		return err
	}
	return TakeTurn(r)
}

// InProgress returns about how many requests the caller has in r's lane. It is
// zero while the lane is nearly empty.
func InProgress(r *Request) int {
	if r.admission.lane == nil {
		return 0
	}
	return r.admission.lane.Has(r.admission.ctx.Caller)
}
