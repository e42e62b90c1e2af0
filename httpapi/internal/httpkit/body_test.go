package httpkit

import (
	"encoding/binary"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

// sampleBody has a field of each kind that the API's bodies use.
type sampleBody struct {
	CreatedAt        Time               `json:"created_at"`
	MandatoryExpiry  Time               `json:"mandatory_expiry"`
	MaxLifetime      *Duration          `json:"max_lifetime"`
	InactivityWindow Optional[Duration] `json:"inactivity_window"`
	Subject          *string            `json:"subject"`
	Era              *string            `json:"era"`
	Scopes           []string           `json:"scopes"`
}

func decodeSample(text string) (body sampleBody, err error) {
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
			if body, err := decodeSample(encoded); err != nil || *body.Subject != `é🙂🙂\ud83d` {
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
		if _, err := decodeSample(text); err == nil || AsProblem(err).Status != http.StatusBadRequest || !strings.Contains(err.Error(), want) {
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
		body, err := decodeSample(text)
		if err != nil && AsProblem(err).Status != http.StatusBadRequest {
			t.Errorf("%q: %v", text, err)
		}
		spelledOut := strings.ContainsAny(text, "\x00\uFFFD") || strings.Contains(strings.ToLower(text), "fffd")
		if err == nil && body.Subject != nil && strings.ContainsRune(*body.Subject, utf8.RuneError) && !spelledOut {
			t.Errorf("%q: a character was replaced", text)
		}
	})
}
