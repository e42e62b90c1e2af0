package httpapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/token"
)

func (t *Tokens) serveRefresh(w http.ResponseWriter, r *Request) error {
	var body struct {
		tokenField
		device
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	old, rec, err := t.findOpaque(r.Context(), r.Principal.Realm, text)
	if err != nil {
		return err
	}
	g, err := t.refresh(w, r, &rec, old, body.device)
	if err != nil {
		return err
	}
	return WriteJSON(w, http.StatusOK, g)
}

// refresh swaps old for its successor. The record is from findOpaque.
func (t *Tokens) refresh(w http.ResponseWriter, r *Request, rec *fsm.Record, old token.Token, from device) (grant, error) {
	if rec.State == fsm.Unknown {
		return grant{}, t.refreshRefusal(w, r, rec, fsm.Outcome{Code: fsm.NotFound})
	}
	if err := t.access.prepare(r.Context(), rec); err != nil {
		return grant{}, err
	}
	secrets := t.config().Cluster.Secrets()
	next, recipe := old.Rotate(secrets)
	command := fsm.Refresh{
		Key: rec.Key, Family: old.Family(), Secret: old.Digest(), Next: next.Digest(), Sealed: recipe,
		Client: r.Principal.Caller,
	}
	command.UserAgent, command.IPAddress = from.toCompare()
	if key := firstValue(r.Header, "Idempotency-Key"); key != "" {
		command.IdempotencyKey = old.Attempt(key)
	}
	out, err := t.node.Submit(r.Context(), command)
	switch {
	case err != nil:
		return grant{}, err
	case out.Code != fsm.OK && out.Code != fsm.Replayed:
		return grant{}, t.refreshRefusal(w, r, rec, out)
	case !rec.Token.Rotate:
		next = old
	case out.Code == fsm.Replayed:
		var ok bool
		if next, ok = old.Replay(secrets, out.Data); !ok {
			return grant{}, errTokenLost("under a cluster secret that this node lacks; ask another node")
		}
	}
	return t.grant(r.Context(), rec, next, out)
}

func (t *Tokens) refreshRefusal(w http.ResponseWriter, r *Request, rec *fsm.Record, out fsm.Outcome) error {
	switch out.Code {
	case fsm.NotFound:
		return errRefusedToken("no session in this realm has that token; a refresh takes the opaque token, not the access token")
	case fsm.WrongClient:
		return errRefusedToken("only the client that created a session may refresh it")
	case fsm.StaleToken:
		return errRefusedToken("another refresh has just replaced the token; use the token that it got")
	case fsm.TokenReused:
		t.alarms.reuse(rec.Key, r.Principal.Caller)
		return errRefusedToken("the token had been replaced, so it may be stolen; the session is now revoked")
	case fsm.WrongDevice:
		t.alarms.mismatch(rec.Key)
		return errRefusedToken("the session is bound to a device; send the user_agent and ip_address that it was created with")
	case fsm.TooEarly:
		return NewProblem(http.StatusConflict, CodeTooEarly,
			"the token is still good; refresh it when it has %v or less left", Duration(rec.Token.RefreshWindow))
	default:
		return refusal(w, out)
	}
}
