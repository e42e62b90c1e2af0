package operations

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// optionRestorer is an AdminCluster that can also reset the clock. The method is
// not part of AdminCluster, which other programs implement.
type optionRestorer interface {
	RestoreWith(ctx context.Context, r io.Reader, options clusterapi.RestoreOptions) (clusterapi.Restored, error)
}

// Restored is the answer of POST /admin/restore.
type Restored struct {
	TakenAt  httpkit.Time `json:"taken_at"`
	Sessions int          `json:"sessions"`
	Revoked  int          `json:"revoked"`
	// ClockSetBack is in seconds. It and RevokedByClockReset are zero unless a reset
	// was asked for and the backup's time was ahead.
	ClockSetBack        float64 `json:"clock_set_back,omitzero"`
	RevokedByClockReset int     `json:"revoked_by_clock_reset,omitzero"`
	Warning             string  `json:"warning,omitzero"`
}

func (a *admin) restore(w http.ResponseWriter, r *httpkit.Request) error {
	options, err := restoreOptions(r)
	if err != nil {
		return err
	}
	var restored clusterapi.Restored
	if node, ok := a.node.(optionRestorer); ok {
		restored, err = node.RestoreWith(r.Context(), steadyReader{w, r.Body}, options)
	} else if options.ResetClock == nil {
		restored, err = a.node.Restore(r.Context(), steadyReader{w, r.Body}, options.RevokeAll)
	} else {
		err = httpkit.BadRequest("this node cannot reset the clock")
	}
	httpkit.AllowTime(w, 0)
	if httpkit.Audit(r, "restore", err, "sessions", restored.Sessions, "revoke_all", options.RevokeAll != nil, "reset_clock", options.ResetClock != nil) != nil {
		return err
	}
	answer := Restored{
		TakenAt: httpkit.Time(restored.TakenAt), Sessions: restored.Sessions, Revoked: restored.Revoked,
		ClockSetBack: restored.Clock.SetBack.Seconds(), RevokedByClockReset: restored.Clock.Revoked,
	}
	// Not a refusal: whoever has lost the old secret still wants the sessions.
	if err := a.checkKeys(); err != nil {
		answer.Warning = fmt.Sprintf("the sessions are restored, but nothing can be signed: %v, or run `dsm keys rotate --drop-old`", err)
	}
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}

func restoreOptions(r *httpkit.Request) (options clusterapi.RestoreOptions, err error) {
	query, err := r.Query("revoke_all", "reset_clock")
	if err != nil {
		return options, err
	}
	attributionIf := func(name, reason string) (*fsm.Attribution, error) {
		switch query[name] {
		case "true":
			return &fsm.Attribution{By: r.Principal.ClientID, Via: r.Principal.Caller, Reason: reason}, nil
		case "", "false":
			return nil, nil
		}
		return nil, httpkit.BadRequest("%s must be true or false", name)
	}
	if options.RevokeAll, err = attributionIf("revoke_all", "restore"); err == nil {
		options.ResetClock, err = attributionIf("reset_clock", fsm.ReasonClockReset)
	}
	return options, err
}
