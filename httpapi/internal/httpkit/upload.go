package httpkit

import (
	"errors"
	"io"
	"net/http"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// discardedByServer is how much of an unread body net/http reads by itself. If more
// is left it closes the connection, and the reset can destroy the answer before a
// caller that is still sending has read it.
const discardedByServer = 256 << 10

// mayStillBeSending reports whether a refusal of r needs discardUpload. HTTP/2 does
// not: it ends the one stream, after the answer.
func mayStillBeSending(r *http.Request) bool {
	return r.ProtoMajor == 1 && (r.ContentLength < 0 || r.ContentLength > discardedByServer)
}

// discardUpload sends the refusal that has been written, and then discards the rest of
// the body, which is the request's own, without a limit. A known caller may take any
// time while it keeps sending, and a stranger what is left of readTimeout.
//
// After an error the connection must be closed. net/http would keep it, and take what
// is left of the body for the next request.
func discardUpload(w *statusWriter, r *Request, body io.ReadCloser) error {
	r.Body = body // by its type, net/http sees that a caller still waits for "100 Continue"
	rc := http.NewResponseController(w)
	if err := rc.EnableFullDuplex(); errors.Is(err, http.ErrNotSupported) {
		return nil // such a writer has no connection to reset
	}
	if err := rc.Flush(); err != nil {
		return err
	}
	onConn := r.admission.onConn
	onConn.Enter(fair.Receiving)
	for {
		if r.Principal.Caller != "" {
			AllowTime(w, 0)
		}
		_, err := io.CopyN(io.Discard, body, discardedByServer)
		onConn.Grow(0) // what was read is not kept
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case <-r.Closing():
			return http.ErrServerClosed
		default:
		}
	}
}
