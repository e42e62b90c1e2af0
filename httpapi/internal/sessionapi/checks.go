package sessionapi

import (
	"net/http"
	"strconv"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/ids"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// maxChecksBody fits the longest ids with every byte escaped as \u00XX.
const maxChecksBody = sessions.MaxChecks*6*ids.MaxBytes + httpkit.DefaultMaxBody

// check is GET /session/{id}.
func (h *periodHandlers) check(w http.ResponseWriter, r *httpkit.Request) error {
	live, err := h.service.Check(r.Context(), &r.Principal, r.Param("id"), maxStale(r.Header))
	if err != nil {
		return err
	}
	conds := conditionsOf(r.Header)
	if err := conds.check(live.Period); err != nil {
		return err
	}
	h.showDeviceBinding(w, r)
	answer := liveAnswer{Live: live, status: http.StatusOK, shareable: true}
	if conds.notModified(live.Period) {
		answer.status = http.StatusNotModified
	}
	answer.write(w, &h.config().HTTP)
	return nil
}

// checkMany is POST /session-checks.
func (h handlers) checkMany(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		IDs   []string `json:"ids"`
		Touch bool     `json:"touch"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if err := r.Require(scopeToCheck(body.Touch)); err != nil {
		return err
	}
	checked, err := h.service.CheckMany(r.Context(), &r.Principal, sessions.CheckManyRequest{IDs: body.IDs, Touch: body.Touch, Async: prefersAsync(r.Header)})
	if err != nil {
		return err
	}
	httpkit.WriteBody(w, activityStatus(w, checked.Deferred), httpkit.JSONType, encodeChecked(body.IDs, &checked))
	return nil
}

func scopeToCheck(touch bool) auth.Scope {
	if touch {
		return auth.ScopeUpdate
	}
	return auth.ScopeRead
}

// encodeChecked writes the answer by hand: encoding/json would cost more than the checks.
func encodeChecked(asked []string, checked *sessions.Checked) []byte {
	const typicalItem = 224
	out := append(make([]byte, 0, 64+typicalItem*len(asked)), `{"time":`...)
	out = append(httpkit.AppendTime(out, checked.Reading.Now), `,"sessions":[`...)
	for i, id := range asked {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(httpkit.AppendString(append(out, `{"id":`...), id), `,"state":"`...)
		switch p := &checked.Periods[i]; p.State {
		case fsm.Active:
			out = strconv.AppendInt(append(out, `active","expires_in_ms":`...), int64(sessions.TimeLeft(*p, checked.Reading.Now)), 10)
			out = httpkit.AppendTime(append(out, `,"expires_at":`...), p.Deadline)
			out = httpkit.AppendTime(append(out, `,"created_at":`...), p.CreatedAt)
			out = append(appendBinding(out, p.Binding, p.BoundAt), '}')
		case fsm.Unknown:
			out = append(out, `not_found"}`...)
		default:
			out = append(append(out, p.State.String()...), `"}`...)
		}
	}
	return append(out, "]}"...)
}
