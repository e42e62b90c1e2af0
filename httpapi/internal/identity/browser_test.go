package identity

import (
	"testing"

	"github.com/dsm-cluster/dsm/internal/ids"
)

func TestOriginsAreSpelledAsBrowsersDo(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://App.Example:443/": "https://app.example",
		"http://localhost:80":      "http://localhost",
		"https://app.example:80":   "https://app.example:80",
		"http://[::1]:8080":        "http://[::1]:8080",
		"http://[::1]":             "http://[::1]",
	} {
		if got, err := browserOrigin(text); got != want {
			t.Errorf("browserOrigin(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

// An origin goes into a header, so it must be visible ASCII.
func FuzzBrowserOrigin(f *testing.F) {
	for _, seed := range []string{"https://app.example:443", "http://[::1]:", "http://a b", "https://%41", "https://é.example"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if origin, err := browserOrigin(text); err == nil && (origin == "" || !ids.IsVisibleASCII(origin)) {
			t.Errorf("browserOrigin(%q) = %q", text, origin)
		}
	})
}
