package main

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"
)

func FuzzOutputCannotSteerATerminal(f *testing.F) {
	for _, seed := range []string{"plain é 日本", "\x1b]0;title\a", "a\r\nb\tc", "\u009b2J", "\u202eevil", "\xff\x9b", "\U000e0041", `"\`} {
		f.Add(seed)
	}
	hidden := func(r rune) bool { return !unicode.IsGraphic(r) }
	f.Fuzz(func(t *testing.T, text string) {
		safe := safeText(text)
		if !utf8.ValidString(safe) || strings.ContainsFunc(safe, hidden) {
			t.Errorf("safeText(%q) = %q", text, safe)
		}
		if !utf8.ValidString(text) {
			return
		}
		if !strings.ContainsFunc(text, hidden) && safe != text {
			t.Errorf("harmless %q became %q", text, safe)
		}
		var line strings.Builder
		var back string
		if err := writeJSON(&line, text); err != nil {
			t.Fatal(err)
		}
		encoded := strings.TrimSuffix(line.String(), "\n")
		if err := json.Unmarshal([]byte(encoded), &back); err != nil || back != text || strings.ContainsFunc(encoded, hidden) {
			t.Errorf("%q was written as %q (%v)", text, encoded, err)
		}
	})
}

func TestTableAlignsWideAndEmptyCells(t *testing.T) {
	var got strings.Builder
	if err := (output{stdout: &got}).table(nil, [][]string{{"ID", "STATE"}, {"日本語", ""}, {"e\u0301", "a\nb"}}); err != nil {
		t.Fatal(err)
	}
	if want := "ID      STATE\n日本語  -\ne\u0301       a\\nb\n"; got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestProgressSpeaksOnlyOfLongWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for length, want := range map[time.Duration]string{time.Second: "", 11 * time.Second: "7 records (5s)\n7 records (10s)\n"} {
			var got strings.Builder
			working := output{stderr: &got}.startProgress(func(count int64) string { return plural(count, "record") })
			working.count.Add(7)
			time.Sleep(length)
			working.stop()
			if got.String() != want {
				t.Errorf("after %v: %q, want %q", length, &got, want)
			}
		}
	})
}

func FuzzTimeFlag(f *testing.F) {
	for _, seed := range []string{"2030-01-02T15:04:05+02:00", "2030-01-02 15:04:05z", "2030-01-02", "7d", "2030", "0001-01-01", "36500d", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		// The API takes a zero time as "no bound", which would widen a selection.
		var moment time.Time
		if err := (timeFlag{&moment}).Set(text); err == nil && moment.UnixMilli() <= 0 {
			t.Errorf("%q was read as %v", text, moment)
		}
	})
}
