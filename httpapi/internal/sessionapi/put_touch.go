package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// entityBody is the body of a PUT or a create. A nil field was not given.
type entityBody struct {
	CreatedAt        httpkit.Time                       `json:"created_at"`
	MandatoryExpiry  httpkit.Time                       `json:"mandatory_expiry"`
	MaxLifetime      *httpkit.Duration                  `json:"max_lifetime"`
	InactivityWindow httpkit.Optional[httpkit.Duration] `json:"inactivity_window"`
	Policy           *string                            `json:"policy"`
	Subject          *string                            `json:"subject"`
	Era              *string                            `json:"era"`
	IssuedBy         *string                            `json:"issued_by"`
	Source           *string                            `json:"source"`
	Scopes           []string                           `json:"scopes"`
}

func (b *entityBody) spec() sessions.Spec {
	return sessions.Spec{
		CreatedAt: fsm.Time(b.CreatedAt), MandatoryExpiry: fsm.Time(b.MandatoryExpiry), MaxLifetime: (*fsm.Duration)(b.MaxLifetime),
		InactivityWindow: (*fsm.Duration)(b.InactivityWindow.Pointer()), NoInactivityWindow: b.InactivityWindow.Null,
		Policy: b.Policy, Subject: b.Subject, Era: b.Era, IssuedBy: b.IssuedBy, Source: b.Source, Scopes: b.Scopes,
	}
}

// put is PUT /session/{id}.
func (h *periodHandlers) put(w http.ResponseWriter, r *httpkit.Request) error {
	id, err := writtenID(w, r)
	if err != nil {
		return err
	}
	var body struct {
		entityBody
		device
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	conds := conditionsOf(r.Header)
	req := sessions.PutRequest{
		ID: id, Spec: body.spec(), From: sessions.Device(body.device), Async: prefersAsync(r.Header),
		CreateOnly: conds.ifNoneMatch == "*", UpdateOnly: conds.ifMatch != "",
	}
	conds.ifNoneMatch = "" // CreateOnly decides it, with no race between two creates
	req.If = conds.forWrite()
	live, created, err := h.service.Put(r.Context(), &r.Principal, req)
	if err != nil {
		return err
	}
	answer := liveAnswer{Live: live, status: activityStatus(w, live.Deferred), noValidator: !sentEntity(&req.Spec, live.Period)}
	if created {
		answer.status = http.StatusCreated
		w.Header().Set("Location", sessionLink(r, id))
	}
	answer.write(w, &h.config().HTTP)
	return nil
}

// sentEntity reports whether a PUT's body was exactly the entity. Only then may
// the answer have a validator (RFC 9110 §9.3.4).
func sentEntity(spec *sessions.Spec, p fsm.Period) bool {
	return spec.Given() == fsm.FieldCreatedAt|fsm.FieldMandatoryExpiry|fsm.FieldInactivityWindow && spec.CreatedAt == p.CreatedAt
}

// touch is POST /session/{id}.
func (h *periodHandlers) touch(w http.ResponseWriter, r *httpkit.Request) error {
	id, err := writtenID(w, r)
	if err != nil {
		return err
	}
	req := sessions.TouchRequest{ID: id, Async: prefersAsync(r.Header), If: conditionsOf(r.Header).forWrite()}
	if r.ContentLength != 0 {
		var body struct {
			entityBody
			device // as in a PUT of a session that exists, it is not looked at
		}
		if err := r.DecodeOptional(&body); err != nil {
			return err
		}
		req.Spec = body.spec()
	}
	live, err := h.service.Touch(r.Context(), &r.Principal, req)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Location", sessionLink(r, id))
	answer := liveAnswer{Live: live, status: activityStatus(w, live.Deferred)}
	answer.write(w, &h.config().HTTP)
	return nil
}

// activityStatus returns the status of an answer to activity. If the activity
// was deferred, it also sets the header that says so.
func activityStatus(w http.ResponseWriter, deferred bool) int {
	if !deferred {
		return http.StatusOK
	}
	w.Header().Set("Preference-Applied", "respond-async")
	return http.StatusAccepted
}
