package sessionapi

import (
	"cmp"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

// bindingName is the value of the field "binding" and the header DSM-Binding.
func bindingName(b fsm.Binding) string {
	if b == fsm.Bound {
		return "bound"
	}
	return "none"
}

// bindingOf needs no help from the period, so it is right in any format.
func bindingOf(rec *fsm.Record) fsm.Binding {
	switch {
	case rec.Subject != "":
		return fsm.Bound
	case rec.HasToken():
		return fsm.Bindable
	}
	return fsm.NeverBound
}

// appendBinding appends members of an object, each after a comma, unless the binding is unknown.
func appendBinding(b []byte, binding fsm.Binding, boundAt fsm.Time) []byte {
	if binding == fsm.BindingUnknown {
		return b
	}
	b = append(append(append(b, `,"binding":"`...), bindingName(binding)...), '"')
	if binding == fsm.Bindable {
		b = append(b, `,"bindable":true`...)
	}
	if boundAt != 0 {
		b = httpkit.AppendTime(append(b, `,"bound_at":`...), boundAt)
	}
	return b
}

// deviceBinding is a session's bind_device, or empty for none.
func deviceBinding(t *fsm.Terms) string {
	switch {
	case t.BindUserAgent && t.BindIPAddress:
		return "both"
	case t.BindUserAgent:
		return "user_agent"
	case t.BindIPAddress:
		return "ip_address"
	}
	return ""
}

// showDeviceBinding serves "Prefer: bind-device" for a valid session. It is on request
// only, since it reads the whole record, where a check needs just the period.
func (h *periodHandlers) showDeviceBinding(w http.ResponseWriter, r *httpkit.Request) {
	if prefers(r.Header, "bind-device") {
		terms := h.service.Terms(&r.Principal, r.Param("id"))
		w.Header()[httpkit.BindDeviceHeader] = []string{cmp.Or(deviceBinding(&terms), "none")}
	}
}
