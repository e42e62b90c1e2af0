package httpapi

import (
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
)

// maxTextLength is the limit on ids, references and reasons, in bytes.
const maxTextLength = 256

// CheckText returns a 400 problem that names the field unless value is fit to
// be a reference or a reason: 1 to 256 bytes of UTF-8, with no control
// characters and not only spaces.
func CheckText(field, value string) error { return checkTextUpTo(field, value, maxTextLength) }

func checkTextUpTo(field, value string, limit int) error {
	switch {
	case value == "":
		return BadRequest("%s must not be missing or empty", field)
	case len(value) > limit:
		return BadRequest("%s must be at most %d bytes, not %d", field, limit, len(value))
	case isPlain(value):
		return nil
	case !utf8.ValidString(value):
		return BadRequest("%s must be valid UTF-8", field)
	case strings.ContainsFunc(value, unicode.IsControl):
		return BadRequest("%s must not hold control characters, such as a line break", field)
	case strings.TrimSpace(value) == "":
		return BadRequest("%s must not be only spaces", field)
	}
	return nil
}

// isPlain recognises the usual id, visible ASCII, in one pass.
func isPlain(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}

// CheckID is CheckText for a value that must also be usable in a path.
func CheckID(field, id string) error {
	if id == "." || id == ".." {
		return BadRequest("%s must not be %q", field, id)
	}
	return CheckText(field, id)
}

// Time is a moment in JSON: RFC 3339 with any offset on input, UTC with
// milliseconds on output. Zero is null.
type Time fsm.Time

const timeForm = `an RFC 3339 time with an offset, such as "2030-01-02T15:04:05Z"`

func (t Time) String() string { return strings.Trim(string(t.appendJSON(nil)), `"`) }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) { return t.appendJSON(make([]byte, 0, 26)), nil }

func (t Time) appendJSON(b []byte) []byte {
	if t == 0 {
		return append(b, "null"...)
	}
	// time.RFC3339 has a fast path that a layout with milliseconds lacks.
	b = fsm.Time(t).Std().AppendFormat(append(b, '"'), time.RFC3339)
	ms := (t%1000 + 1000) % 1000
	return append(b[:len(b)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z', '"')
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, ok := parseTime(string(unquoteIfString(data)))
	if !ok {
		return &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[Time]()}
	}
	*t = Time(parsed)
	return nil
}

// parseTime also takes the lower case and the space for "T" that RFC 3339
// allows, and strftime's offset without a colon. Zero means "not set", so the
// epoch and all before it become 1 ms.
func parseTime(s string) (fsm.Time, bool) {
	if len(s) > 10 && s[10] == ' ' {
		s = s[:10] + "T" + s[11:]
	}
	s = strings.ToUpper(s)
	t, err := time.Parse(time.RFC3339, s)
	if err != nil {
		t, err = time.Parse("2006-01-02T15:04:05Z0700", s)
	}
	return max(fsm.TimeOf(t), 1), err == nil && t.UTC().Year() <= 9999
}

// Duration is a span in JSON: seconds with an optional fraction, or on input
// the config file's spelling, such as "30m". Use a pointer to tell zero from
// absent.
type Duration fsm.Duration

const durationForm = `a number of seconds, or a duration such as "30m" or "7d"`

func (d Duration) String() string { return config.Duration(fsm.Duration(d).Std()).String() }

// MarshalJSON implements json.Marshaler.
func (d Duration) MarshalJSON() ([]byte, error) { return d.appendJSON(nil), nil }

func (d Duration) appendJSON(b []byte) []byte {
	if d%1000 == 0 {
		return strconv.AppendInt(b, int64(d/1000), 10)
	}
	return strconv.AppendFloat(b, float64(d)/1000, 'f', -1, 64)
}

// UnmarshalJSON implements json.Unmarshaler.
func (d *Duration) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, ok := parseDuration(string(unquoteIfString(data)))
	if !ok {
		return &json.UnmarshalTypeError{Value: "value", Type: reflect.TypeFor[Duration]()}
	}
	*d = Duration(parsed)
	return nil
}

// maxSeconds, 200 years, keeps every duration within a time.Duration.
const maxSeconds = 200 * 365 * 24 * 3600

// parseDuration rounds to a millisecond, but never a positive value to zero.
// It caps huge values, which are then refused for being over a limit.
func parseDuration(s string) (fsm.Duration, bool) {
	seconds, err := strconv.ParseFloat(s, 64)
	// ParseFloat also reads hex, "NaN" and "Inf".
	if err != nil || strings.Trim(s, "0123456789.eE+-") != "" {
		spelled, err := config.ParseDuration(s)
		if err != nil {
			return 0, false
		}
		seconds = spelled.Seconds()
	}
	ms := fsm.Duration(math.Round(max(min(seconds, maxSeconds), -maxSeconds) * 1000))
	if seconds > 0 {
		ms = max(ms, 1)
	}
	return ms, true
}

func unquoteIfString(data []byte) []byte {
	if len(data) >= 2 && data[0] == '"' {
		return unquote(data)
	}
	return data
}

// optional is a field for which null does not mean the same as leaving it out.
type optional[T any] struct {
	given, null bool
	value       T
}

func (o *optional[T]) UnmarshalJSON(data []byte) error {
	o.given, o.null = true, string(data) == "null"
	return json.Unmarshal(data, &o.value)
}
