package httpkit

import "log/slog"

// Audit logs an operator's action with its caller and outcome, and returns its error.
func Audit(r *Request, action string, err error, details ...any) error {
	level, outcome := slog.LevelInfo, "done"
	if err != nil {
		level, outcome = slog.LevelWarn, err.Error()
	}
	r.handler.Logger.With("action", action, "caller", r.Principal.Caller, "realm", r.Principal.Realm, "from", r.RemoteAddr).
		With(details...).Log(r.Context(), level, "admin action", "outcome", outcome)
	return err
}
