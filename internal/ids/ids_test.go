package ids

import (
	"strings"
	"testing"
)

func TestEachFaultIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"":                       "missing or empty",
		strings.Repeat("x", 257): "at most 256 bytes, not 257",
		strings.Repeat("é", 129): "at most 256 bytes, not 258",
		"caf\xe9":                "valid UTF-8",
		"a\n":                    "control characters",
		"a\x7f":                  "control characters",
		"a\u0085":                "control characters",
		"  ":                     "only spaces",
		"\u00a0":                 "only spaces",
		" \u3000\u2028":          "only spaces",
	} {
		for _, err := range []error{Check(text), CheckText(text)} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", text, err, want)
			}
		}
	}
}

func TestOrdinaryTextIsAnID(t *testing.T) {
	for _, id := range []string{"a", strings.Repeat("x", 256), " a b ", "a/../b", "...", "%2F;?#", "é🙂", "\u00a0a"} {
		if err := Check(id); err != nil {
			t.Errorf("%q %v", id, err)
		}
	}
}

func TestDotSegmentsAreTextButNoIDs(t *testing.T) {
	for _, dots := range []string{".", ".."} {
		if asID, asText := Check(dots), CheckText(dots); asID == nil || asText != nil {
			t.Errorf("%q: as an id %v, as text %v", dots, asID, asText)
		}
	}
}
