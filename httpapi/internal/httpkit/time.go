package httpkit

import (
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
)

// Time is a moment in JSON: RFC 3339 with any offset on input, UTC with
// milliseconds on output. Zero is null.
type Time fsm.Time

const timeForm = `an RFC 3339 time with an offset, such as "2030-01-02T15:04:05Z"`

func (t Time) String() string { return strings.Trim(string(AppendTime(nil, fsm.Time(t))), `"`) }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) { return AppendTime(make([]byte, 0, 26), fsm.Time(t)), nil }

// AppendTime appends t as a Time encodes.
func AppendTime(b []byte, t fsm.Time) []byte {
	if t == 0 {
		return append(b, "null"...)
	}
	// time.RFC3339 has a fast path that a layout with milliseconds lacks.
	b = t.Std().AppendFormat(append(b, '"'), time.RFC3339)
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
func (d Duration) MarshalJSON() ([]byte, error) { return AppendDuration(nil, fsm.Duration(d)), nil }

// AppendDuration appends d as a Duration encodes.
func AppendDuration(b []byte, d fsm.Duration) []byte {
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
