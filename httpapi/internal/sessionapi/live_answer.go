package sessionapi

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// liveAnswer is the answer about a valid session.
type liveAnswer struct {
	sessions.Live
	status int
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
		values [12]string
		buf    [144]byte
	})
	p, now := &a.Period, a.Reading.Now
	b := appendHTTPDate(s.buf[:0], now)
	b = appendHTTPDate(b, p.Deadline)
	b = appendHTTPDate(b, min(p.LastActivity, now))
	b = strconv.AppendInt(b, int64(sessions.TimeLeft(*p, now)), 10)
	numberEnd := len(b)
	b = httpkit.AppendDuration(b, p.InactivityWindow)
	windowEnd := len(b)
	if p.BoundAt != 0 {
		b = httpkit.AppendTime(b, p.BoundAt)
	}
	text := string(b)

	v := &s.values
	*v = [...]string{
		text[:dateSize], text[dateSize : 2*dateSize], text[2*dateSize : 3*dateSize], text[3*dateSize : numberEnd],
		"active", "private, no-cache", httpkit.JSONType, "Authorization",
		bindingName(p.Binding), "true", strings.Trim(text[windowEnd:], `"`), text[numberEnd:windowEnd],
	}
	h := w.Header()
	h["Date"], h["Expires"], h[httpkit.ExpiresInHeader] = v[0:1:1], v[1:2:2], v[3:4:4]
	h[httpkit.StateHeader], h["Cache-Control"], h["Content-Type"], h["Vary"] = v[4:5:5], v[5:6:6], v[6:7:7], v[7:8:8]
	if !a.noValidator {
		h["Last-Modified"] = v[2:3:3]
	}
	if p.Binding != fsm.BindingUnknown {
		h[httpkit.BindingHeader] = v[8:9:9]
	}
	if p.Binding == fsm.Bindable {
		h[httpkit.BindableHeader] = v[9:10:10]
	}
	if p.BoundAt != 0 {
		h[httpkit.BoundAtHeader] = v[10:11:11]
	}
	if p.InactivityWindow != 0 {
		h[httpkit.InactivityWindowHeader] = v[11:12:12]
	}
	if len(cfg.CORSOrigins) > 0 {
		v[7] = "Authorization, Origin" // on one line: older nginx reads only the last
	}
	if a.shareable && cfg.SharedCache > 0 && !a.Reading.Stale {
		a.share(h, cfg.SharedCache.Std())
	}
	if a.Reading.Stale {
		h.Set("Age", strconv.FormatInt(int64((a.Reading.Age+time.Second-1)/time.Second), 10))
	}
	w.WriteHeader(a.status)
	if a.status != http.StatusNotModified {
		_, _ = w.Write(append(appendEntity(append(s.buf[:0], '{'), p), '}', '\n'))
	}
}

// share lets proxies keep the answer for up to limit, and never past Expires.
func (a *liveAnswer) share(h http.Header, limit time.Duration) {
	// Some proxies count from when they got the answer, not from its Date.
	untilExpires := (a.Period.Deadline / 1000 * 1000).Sub(a.Reading.Now).Std()
	if seconds := int(min(limit, untilExpires) / time.Second); seconds > 0 {
		h.Set("Cache-Control", "public, max-age=0, s-maxage="+strconv.Itoa(seconds)+", must-revalidate")
		// nginx keeps an answer to the end of its last second, and prefers this header.
		h.Set("X-Accel-Expires", strconv.Itoa(seconds-1))
	}
}

// appendEntity appends the members of a session's entity, without braces.
func appendEntity(b []byte, p *fsm.Period) []byte {
	b = httpkit.AppendTime(append(b, `"created_at":`...), p.CreatedAt)
	b = httpkit.AppendTime(append(b, `,"mandatory_expiry":`...), p.MandatoryExpiry)
	b = append(b, `,"inactivity_window":`...)
	if p.InactivityWindow == 0 {
		return append(b, "null"...)
	}
	return httpkit.AppendDuration(b, p.InactivityWindow)
}

// entity is appendEntity for answers that encoding/json writes.
type entity struct {
	CreatedAt        httpkit.Time      `json:"created_at"`
	MandatoryExpiry  httpkit.Time      `json:"mandatory_expiry"`
	InactivityWindow *httpkit.Duration `json:"inactivity_window"`
}

func entityOf(p fsm.Period) entity {
	e := entity{CreatedAt: httpkit.Time(p.CreatedAt), MandatoryExpiry: httpkit.Time(p.MandatoryExpiry)}
	if p.InactivityWindow != 0 {
		e.InactivityWindow = new(httpkit.Duration(p.InactivityWindow))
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
