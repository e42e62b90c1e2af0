package httpapi

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/dsm-cluster/dsm/fsm"
)

func decodeEntity(text string) (body entityBody, err error) {
	r := &Request{Request: httptest.NewRequest(http.MethodPut, "/", strings.NewReader(text))}
	return body, r.Decode(&body)
}

func asUTF16(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestEveryEncodingOfABodyReadsTheSame(t *testing.T) {
	const text = " {\"subj\\u0065ct\": \"é🙂\\ud83d\\ude42\\\\ud83d\"}\r\n"
	for _, saved := range []string{text, "\uFEFF" + text} {
		for _, encoded := range []string{saved, asUTF16(saved, binary.LittleEndian), asUTF16(saved, binary.BigEndian)} {
			if body, err := decodeEntity(encoded); err != nil || *body.Subject != `é🙂🙂\ud83d` {
				t.Errorf("%q: got %+v, %v", encoded, body, err)
			}
		}
	}
}

func badBodies() map[string]string {
	return map[string]string{
		" \n":                          "needs a JSON object",
		"null":                         "starting with {",
		"subject=a":                    "starting with {",
		`{"era": "a"`:                  "ends too soon",
		`{"era": "a",}`:                "at byte 13",
		`{} {}`:                        "after byte 2",
		`{"colour": 1}`:                `unknown field "colour"`,
		`{"Era": "a"}`:                 `unknown field "Era"`,
		`{"ſubject": "a"}`:             `unknown field "ſubject"`,
		`{"era": "a", "er\u0061": ""}`: `"era" is given twice`,
		`{"era": "\ud83d"}`:            "surrogate",
		`{"era": "\ude42\ud83d"}`:      "surrogate",
		"{\"era\": \"\xe9\"}":          "UTF-8",
		"\xff\xfe{\x00}":               "UTF-8",
		"{\x00\x3d\xd8}\x00":           "UTF-8",
		`{"era": 1}`:                   "era takes text",
		`{"scopes": "a"}`:              "scopes takes a list",
		`{"max_lifetime": true}`:       "max_lifetime takes a number of seconds",
		`{"max_lifetime": "NaN"}`:      "max_lifetime takes a number of seconds",
		`{"max_lifetime": "0x1p4"}`:    "max_lifetime takes a number of seconds",
		`{"created_at": 1700000000}`:   "created_at takes an RFC 3339 time",

		`{"created_at": "2030-01-02T15:04:05"}`: "with an offset",
	}
}

func TestABadBodyIsA400ThatNamesItsFault(t *testing.T) {
	for text, want := range badBodies() {
		if _, err := decodeEntity(text); err == nil || AsProblem(err).Status != http.StatusBadRequest || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for text := range badBodies() {
		f.Add(text)
	}
	f.Add(`{"subject": "\ud83d\ude42", "scopes": ["a"], "inactivity_window": null, "mandatory_expiry": "2030-01-02T15:04:05Z"}`)
	f.Fuzz(func(t *testing.T, text string) {
		body, err := decodeEntity(text)
		if err != nil && AsProblem(err).Status != http.StatusBadRequest {
			t.Errorf("%q: %v", text, err)
		}
		spelledOut := strings.ContainsAny(text, "\x00\uFFFD") || strings.Contains(strings.ToLower(text), "fffd")
		if err == nil && body.Subject != nil && strings.ContainsRune(*body.Subject, utf8.RuneError) && !spelledOut {
			t.Errorf("%q: a character was replaced", text)
		}
	})
}

func TestAFieldInTheQueryIsRefusedRatherThanIgnored(t *testing.T) {
	// With no node behind them, these would panic if they went on to act.
	h := New(Config{Auth: scopeAsToken{}}, slices.Concat(
		PeriodRoutes(nil, nil), RecordRoutes(nil, nil), NewTokens(nil, nil, nil, nil).Routes(), AdminRoutes(nil, nil))...)
	for _, c := range []struct{ method, path, field, scope, body string }{
		{"POST", "/revocations", "dry_run", "session/invalidate", `{"subject": "alice", "reason": "test"}`},
		{"POST", "/admin/purge", "before", "dsm/admin", ""},
		{"PUT", "/session/a", "policy", "session/create", "{}"},
		{"POST", "/token/revoke", "reason", "session/invalidate", `{"token": "t"}`},
	} {
		r, w := httptest.NewRequest(c.method, c.path+"?"+c.field+"=x", strings.NewReader(c.body)), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+c.scope)
		if h.ServeHTTP(w, r); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), c.field) {
			t.Errorf("%s %s: got %d %s, want a 400 that names %s", c.method, r.URL, w.Code, w.Body, c.field)
		}
	}
}

func TestTimesAndDurationsAreReadInEverySpelling(t *testing.T) {
	for _, text := range []string{"2030-01-02T15:04:05.678Z", "2030-01-02t17:04:05.6789+02:00", "2030-01-02 15:04:05.678z", "2030-01-02T17:04:05.678+0200"} {
		if got, ok := parseTime(text); !ok || Time(got).String() != "2030-01-02T15:04:05.678Z" {
			t.Errorf("%s read as %v", text, Time(got))
		}
	}
	if got, err := (Query{"at": "2030-01-02T17:04:05 02:00"}).Time("at"); err != nil || Time(got).String() != "2030-01-02T15:04:05.000Z" {
		t.Errorf("an offset with a bare + read as %v, %v", Time(got), err)
	}
	if got, _ := parseTime("1970-01-01T00:00:00Z"); got == 0 {
		t.Error("the epoch passed for a time that is not set")
	}
	for text, want := range map[string]fsm.Duration{"1.001": 1001, "9e2": 900_000, "30m": 1_800_000, "1d12h": 129_600_000, "0.00001": 1, "-2": -2000} {
		if got, ok := parseDuration(text); !ok || got != want {
			t.Errorf("%s read as %d ms, want %d", text, got, want)
		}
	}
}

func TestHandWrittenFormatsAgreeWithTheStandardLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := fsm.Time(rapid.Int64Range(1, 253402300799999).Draw(t, "ms"))
		p := fsm.Period{CreatedAt: at, MandatoryExpiry: at, InactivityWindow: fsm.Duration(rapid.Int64Range(0, 1e10).Draw(t, "window"))}
		text := rapid.String().Draw(t, "text")
		quoted, _ := json.Marshal(text)
		marshalled, _ := json.Marshal(entityOf(p))
		for got, want := range map[string]string{
			string(appendHTTPDate(nil, at)):           at.Std().Format(http.TimeFormat),
			Time(at).String():                         at.Std().Format("2006-01-02T15:04:05.000Z"),
			string(appendString(nil, text)):           string(quoted),
			"{" + string(appendEntity(nil, &p)) + "}": string(marshalled),
		} {
			if got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func TestMaxStaleIsReadAsRFC9111Says(t *testing.T) {
	const anyAge = math.MaxInt32 * time.Second
	for value, want := range map[string]time.Duration{
		"no-cache": 0, "max-stale=5": 5 * time.Second, `no-store, Max-Stale="7"`: 7 * time.Second, "max-stale": anyAge,
		"max-stale=99999999999999999999": anyAge, "max-stale=-1": 0, "max-stale=soon": 0, "max-stale=": 0, "x-max-stale=5": 0,
	} {
		if got := maxStale(http.Header{"Cache-Control": {value}}); got != want {
			t.Errorf("%s: got %v, want %v", value, got, want)
		}
	}
}

func FuzzQueryAndHeaders(f *testing.F) {
	for _, seed := range []string{"v=2030-01-02T15:04:05+02:00", "v=7d&limit=5&cursor=c1.Nw", "v=%zz", "max-stale=5;x, y", "v=1e999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		if maxStale(http.Header{"Cache-Control": {raw}}) < 0 {
			t.Error("a negative max-stale")
		}
		q, _ := parseQuery(raw, []string{"v", "limit", "cursor"})
		if d, err := q.Duration("v"); err == nil && d.Std() < 0 {
			t.Errorf("a duration of %v", d.Std())
		}
		if at, err := q.Time("v"); err == nil && at != 0 {
			if again, ok := parseTime(Time(at).String()); !ok || again != at {
				t.Errorf("%v does not read back", Time(at))
			}
		}
		if limit, _, err := q.place(); err == nil && (limit < 1 || limit > maxPageSize) {
			t.Errorf("a limit of %d", limit)
		}
	})
}
