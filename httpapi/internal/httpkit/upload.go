package httpkit

import (
	"io"
	"net/http"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// discardedByServer is how much of an unread body net/http reads by itself. If more
// is left it closes the connection, and the reset can destroy the answer before a
// caller that is still sending has read it.
const discardedByServer = 256 << 10

// mayStillBeSending reports whether a refusal of r needs refuseUpload. HTTP/2 does
// not: it ends the one stream, after the answer.
func mayStillBeSending(r *http.Request) bool {
	return r.ProtoMajor == 1 && (r.ContentLength < 0 || r.ContentLength > discardedByServer)
}

// refuseUpload sends a problem at once, and then discards the rest of the body until
// the caller has finished or hung up. The body is the request's own, without a limit.
// A known caller may take any time while it keeps sending, and a stranger what is
// left of readTimeout.
func refuseUpload(w *statusWriter, r *Request, body io.ReadCloser, problem *Problem) {
	r.Body = body // by its type, net/http sees that a caller still waits for "100 Continue"
	rc := http.NewResponseController(w)
	_ = rc.EnableFullDuplex() // a writer without it has no connection to reset
	problem.Write(w)
	if rc.Flush() != nil {
		return
	}
	onConn := r.admission.onConn
	onConn.Enter(fair.Receiving)
	for {
		if r.Principal.Caller != "" {
			AllowTime(w, 0)
		}
		_, err := io.CopyN(io.Discard, body, discardedByServer)
		onConn.Grow(0) // what was read is not kept
		select {
		case <-r.Closing():
			return
		default:
			if err != nil {
				return
			}
		}
	}
}
