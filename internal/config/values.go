package config

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Duration is a length of time, written as in Go with "d" for days ("1d12h"),
// or as a number of seconds.
type Duration time.Duration

// Std converts d.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String returns a short spelling that ParseDuration accepts.
func (d Duration) String() string {
	if d != 0 && d.Std()%Day == 0 {
		return fmt.Sprintf("%dd", d.Std()/Day)
	}
	s := d.Std().String()
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return s
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

// ParseDuration reads "90", "1.5", "30m", "7d" or "1d12h". It refuses negative values.
func ParseDuration(s string) (time.Duration, error) {
	bad := fmt.Errorf("%q is not a duration such as 90s, 15m, 8h or 7d", s)
	s = strings.TrimSpace(s)
	if strings.ContainsAny(s, "+-") {
		return 0, bad
	}
	if isDecimal(s) {
		s += "s"
	}
	var days time.Duration
	if count, rest, ok := strings.Cut(s, "d"); ok {
		hours, err := time.ParseDuration(count + "h")
		if err != nil || !isDecimal(count) || hours > math.MaxInt64/24 {
			return 0, bad
		}
		days, s = 24*hours, rest
		if s == "" {
			return days, nil
		}
	}
	d, err := time.ParseDuration(s)
	if err != nil || d > math.MaxInt64-days {
		return 0, bad
	}
	return days + d, nil
}

func isDecimal(s string) bool { return s != "" && strings.Trim(s, "0123456789.") == "" }

// Retention is how long ended records are kept. Zero means forever.
type Retention time.Duration

// Std converts r.
func (r Retention) Std() time.Duration { return time.Duration(r) }

// UnmarshalText reads a duration or "forever". A written zero asks for the
// shortest retention there is, a millisecond.
func (r *Retention) UnmarshalText(text []byte) error {
	if strings.EqualFold(string(text), "forever") {
		*r = 0
		return nil
	}
	d, err := ParseDuration(string(text))
	if err != nil {
		return fmt.Errorf("%w, or forever", err)
	}
	*r = Retention(max(d, time.Millisecond))
	return nil
}

// Bytes is a size, written as a number with an optional unit such as MB or GiB.
type Bytes uint64

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bytes) UnmarshalText(text []byte) error {
	s := strings.ToLower(strings.TrimSpace(string(text)))
	number := strings.TrimRight(s, "kmgtib")
	unit, known := map[string]float64{
		"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
	}[strings.TrimSuffix(s[len(number):], "b")]
	number = strings.TrimSpace(number)
	n, err := strconv.ParseFloat(number, 64)
	if !known || err != nil || !isDecimal(number) || n*unit >= math.MaxInt64 {
		return fmt.Errorf("%q is not a size such as 64KiB or 2GB", text)
	}
	*b = Bytes(n * unit)
	return nil
}

// Secret is a string that prints as "[redacted]". Convert it to use it.
type Secret string

func (Secret) String() string { return "[redacted]" }

// GoString keeps the secret out of %#v.
func (s Secret) GoString() string { return s.String() }

// MarshalText keeps the secret out of JSON and logs.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText adds to b what one word of bind_device names.
func (b *DeviceBinding) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "none", "false":
	case "user_agent":
		b.UserAgent = true
	case "ip_address", "ip":
		b.IPAddress = true
	case "both", "true":
		b.UserAgent, b.IPAddress = true, true
	default:
		return errors.New("must be user_agent, ip_address, both or none")
	}
	return nil
}
