package sessionapi

import (
	"net/http"
	"strconv"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// validate is POST /token/validate.
func (h tokenHandlers) validate(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		tokenField
		device
		Scope    string  `json:"scope"`
		Audience *string `json:"audience"`
		Touch    bool    `json:"touch"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if err := r.Require(scopeToCheck(body.Touch)); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	req := sessions.ValidateRequest{Token: text, From: sessions.Device(body.device), Scope: body.Scope}
	if body.Audience != nil {
		// An empty one is a setting that was forgotten, and must not mean "any".
		if err := httpkit.CheckText("audience", *body.Audience); err != nil {
			return err
		}
		req.Audiences = []string{*body.Audience}
	}
	v, err := h.tokens.Validate(r.Context(), &r.Principal, req)
	if err == nil && body.Touch {
		err = h.tokens.Touch(r.Context(), &v, prefersAsync(r.Header))
	}
	if err != nil {
		return err
	}
	httpkit.WriteBody(w, http.StatusOK, httpkit.JSONType, encodeValidation(&v))
	return nil
}

// encodeValidation writes the answer by hand, as a check does.
func encodeValidation(v *sessions.Validation) []byte {
	b := append(make([]byte, 0, 384), `{"outcome":"`...)
	b = append(append(b, v.Status...), '"')
	if v.Status != sessions.TokenValid {
		return append(b, '}')
	}
	rec := &v.Record
	b = httpkit.AppendString(append(b, `,"id":`...), rec.ID)
	b = nullable(rec.Subject).appendJSON(append(b, `,"subject":`...))
	b = appendBinding(b, bindingOf(rec), rec.BoundAt)
	if bound := deviceBinding(&rec.Token.Terms); bound != "" {
		b = httpkit.AppendString(append(b, `,"bind_device":`...), bound)
	}
	if audience := v.Audience(); audience != "" {
		b = httpkit.AppendString(append(b, `,"audience":`...), audience)
	}
	b = append(b, `,"scopes":[`...)
	for i, scope := range rec.Scopes {
		if i > 0 {
			b = append(b, ',')
		}
		b = httpkit.AppendString(b, scope)
	}
	b = httpkit.AppendTime(append(b, `],"created_at":`...), rec.CreatedAt)
	b = httpkit.AppendTime(append(b, `,"expires_at":`...), v.ExpiresAt())
	b = strconv.AppendInt(append(b, `,"expires_in_ms":`...), int64(v.TimeLeft()), 10)
	return append(b, '}')
}
