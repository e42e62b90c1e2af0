package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const (
	maxChecks = 1000
	// maxChecksBody fits the longest ids with every byte escaped as \u00XX.
	maxChecksBody = maxChecks*6*maxTextLength + maxBody
)

// checkMany is POST /session-checks.
func (p *periods) checkMany(w http.ResponseWriter, r *Request) error {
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
	if len(body.IDs) == 0 || len(body.IDs) > maxChecks {
		return BadRequest("ids must list from 1 to %d sessions, not %d", maxChecks, len(body.IDs))
	}
	if err := checkIDs("ids", body.IDs); err != nil {
		return err
	}
	batch := checkBatch{realm: r.Principal.Realm, ids: body.IDs}
	var err error
	if batch.periods, batch.reading, err = p.node.CheckMany(r.Context(), batch.realm, batch.ids); err != nil {
		return err
	}
	status := http.StatusOK
	if body.Touch {
		deferred, err := batch.touch(r.Context(), p.node, prefersAsync(r.Header))
		if err != nil {
			return err
		}
		if deferred {
			status = http.StatusAccepted
			w.Header().Set("Preference-Applied", "respond-async")
		}
	}
	writeBody(w, status, jsonType, batch.encode())
	return nil
}

func scopeToCheck(touch bool) auth.Scope {
	if touch {
		return auth.ScopeUpdate
	}
	return auth.ScopeRead
}

func checkIDs(field string, ids []string) error {
	for i, id := range ids {
		if CheckID(field, id) != nil {
			return CheckID(fmt.Sprintf("%s[%d]", field, i), id)
		}
	}
	return nil
}

// checkBatch is the sessions of one call, in the caller's order.
type checkBatch struct {
	realm   string
	ids     []string
	periods []fsm.Period
	reading clusterapi.Reading
}

// touch reports activity on the valid sessions, and whether any of it was left
// for a later batch.
func (b *checkBatch) touch(ctx context.Context, node SessionCluster, async bool) (deferred bool, err error) {
	command := fsm.TouchMany{Realm: b.realm, Report: true}
	var places []int
	for i, id := range b.ids {
		switch {
		case b.periods[i].State != fsm.Active:
		case async && node.TouchLater(fsm.Key{Realm: b.realm, ID: id}, b.periods[i], b.reading):
			deferred = true
		default:
			command.IDs, places = append(command.IDs, id), append(places, i)
		}
	}
	if len(places) == 0 {
		return deferred, nil
	}
	out, err := node.Submit(ctx, command)
	if err != nil {
		return false, err
	}
	for i, period := range out.Periods {
		b.periods[places[i]] = period
	}
	b.reading.Now = max(b.reading.Now, out.Now)
	return deferred, nil
}

// encode writes the answer by hand: encoding/json would cost more than the checks.
func (b *checkBatch) encode() []byte {
	const typicalItem = 136
	out := append(make([]byte, 0, 64+typicalItem*len(b.ids)), `{"time":`...)
	out = append(Time(b.reading.Now).appendJSON(out), `,"sessions":[`...)
	for i, id := range b.ids {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(appendString(append(out, `{"id":`...), id), `,"state":"`...)
		switch p := &b.periods[i]; p.State {
		case fsm.Active:
			out = strconv.AppendInt(append(out, `active","expires_in_ms":`...), int64(timeLeft(*p, b.reading.Now)), 10)
			out = append(Time(p.Deadline).appendJSON(append(out, `,"expires_at":`...)), '}')
		case fsm.Unknown:
			out = append(out, `not_found"}`...)
		default:
			out = append(append(out, p.State.String()...), `"}`...)
		}
	}
	return append(out, "]}"...)
}

// appendString appends s as encoding/json would.
func appendString(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted, _ := json.Marshal(s) // a string always encodes
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}
