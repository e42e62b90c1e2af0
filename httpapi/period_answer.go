package httpapi

import (
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
)

// Header names as they go on the wire, which net/http would spell "Dsm-".
const (
	stateHeader     = "DSM-State"
	expiresInHeader = "DSM-Expires-In"
)

// liveAnswer is the answer about a valid session.
type liveAnswer struct {
	status  int
	period  fsm.Period
	reading clusterapi.Reading
	// shareable lets proxies keep the answer for http.shared_cache.
	shareable bool
	// noValidator leaves out Last-Modified.
	noValidator bool
}

// write is on the path of every check, so it formats by hand, cuts all header
// values from one string and all their slices from one array.
func (a *liveAnswer) write(w http.ResponseWriter, cfg *config.HTTP) {
	const dateSize = len(http.TimeFormat)
	s := new(struct {
		values [8]string
		buf    [128]byte
	})
	p, now := &a.period, a.reading.Now
	b := appendHTTPDate(s.buf[:0], now)
	b = appendHTTPDate(b, p.Deadline)
	b = appendHTTPDate(b, min(p.LastActivity, now))
	text := string(strconv.AppendInt(b, int64(timeLeft(*p, now)), 10))

	v := &s.values
	*v = [...]string{
		text[:dateSize], text[dateSize : 2*dateSize], text[2*dateSize : 3*dateSize], text[3*dateSize:],
		"active", "private, no-cache", jsonType, "Authorization",
	}
	h := w.Header()
	h["Date"], h["Expires"], h[expiresInHeader] = v[0:1:1], v[1:2:2], v[3:4:4]
	h[stateHeader], h["Cache-Control"], h["Content-Type"], h["Vary"] = v[4:5:5], v[5:6:6], v[6:7:7], v[7:8:8]
	if !a.noValidator {
		h["Last-Modified"] = v[2:3:3]
	}
	if len(cfg.CORSOrigins) > 0 {
		v[7] = "Authorization, Origin" // on one line: older nginx reads only the last
	}
	if a.shareable && cfg.SharedCache > 0 && !a.reading.Stale {
		a.share(h, cfg.SharedCache.Std())
	}
	if a.reading.Stale {
		h.Set("Age", strconv.FormatInt(int64((a.reading.Age+time.Second-1)/time.Second), 10))
	}
	if a.status == http.StatusAccepted {
		h.Set("Preference-Applied", "respond-async")
	}
	w.WriteHeader(a.status)
	if a.status != http.StatusNotModified {
		_, _ = w.Write(append(appendEntity(append(s.buf[:0], '{'), p), '}', '\n'))
	}
}

// share lets proxies keep the answer for up to limit, and never past Expires.
func (a *liveAnswer) share(h http.Header, limit time.Duration) {
	// Some proxies count from when they got the answer, not from its Date.
	untilExpires := (a.period.Deadline / 1000 * 1000).Sub(a.reading.Now).Std()
	if seconds := int(min(limit, untilExpires) / time.Second); seconds > 0 {
		h.Set("Cache-Control", "public, max-age=0, s-maxage="+strconv.Itoa(seconds)+", must-revalidate")
		// nginx keeps an answer to the end of its last second, and prefers this header.
		h.Set("X-Accel-Expires", strconv.Itoa(seconds-1))
	}
}

func timeLeft(p fsm.Period, now fsm.Time) fsm.Duration { return max(p.Deadline.Sub(now), 0) }

// appendEntity appends the members of a session's entity, without braces.
func appendEntity(b []byte, p *fsm.Period) []byte {
	b = Time(p.CreatedAt).appendJSON(append(b, `"created_at":`...))
	b = Time(p.MandatoryExpiry).appendJSON(append(b, `,"mandatory_expiry":`...))
	b = append(b, `,"inactivity_window":`...)
	if p.InactivityWindow == 0 {
		return append(b, "null"...)
	}
	return Duration(p.InactivityWindow).appendJSON(b)
}

// entity is appendEntity for answers that encoding/json writes.
type entity struct {
	CreatedAt        Time      `json:"created_at"`
	MandatoryExpiry  Time      `json:"mandatory_expiry"`
	InactivityWindow *Duration `json:"inactivity_window"`
}

func entityOf(p fsm.Period) entity {
	e := entity{CreatedAt: Time(p.CreatedAt), MandatoryExpiry: Time(p.MandatoryExpiry)}
	if p.InactivityWindow != 0 {
		e.InactivityWindow = new(Duration(p.InactivityWindow))
	}
	return e
}

// appendHTTPDate is time.AppendFormat with http.TimeFormat, several times faster.
func appendHTTPDate(b []byte, at fsm.Time) []byte {
	t := at.Std()
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	two := func(b []byte, n int) []byte { return append(b, byte('0'+n/10), byte('0'+n%10)) }
	b = append(append(b, t.Weekday().String()[:3]...), ',', ' ')
	b = append(two(b, day), ' ')
	b = append(append(b, month.String()[:3]...), ' ')
	b = append(two(two(b, year/100), year%100), ' ')
	b = append(two(b, hour), ':')
	b = append(two(b, minute), ':')
	return append(two(b, second), " GMT"...)
}

// notLive returns the problem of a session that is unknown or has ended.
func notLive(w http.ResponseWriter, state fsm.State) error {
	if state.Ended() {
		w.Header()[stateHeader] = []string{state.String()}
	}
	switch state {
	case fsm.Revoked:
		return NewProblem(http.StatusGone, CodeRevoked, "the session was revoked; start a new one under a new id")
	case fsm.Expired:
		return NewProblem(http.StatusGone, CodeExpired, "the session has expired; start a new one under a new id")
	default:
		return NotFound("no such session in this realm: it was never created, or has been purged")
	}
}

func sessionPath(id string) string { return "/session/" + url.PathEscape(id) }
