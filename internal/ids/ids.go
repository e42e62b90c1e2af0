// Package ids holds the one rule for ids and for other short text that the
// cluster stores, such as subjects and reasons. The client shares it with the
// server, so it imports only the standard library.
//
// Each error completes a sentence that begins with the name of the field.
package ids

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxBytes is the limit on an id, a reference or a reason.
const MaxBytes = 256

// Check is CheckText for an id, which must also be usable as a segment of a path.
func Check(id string) error {
	if id == "." || id == ".." {
		return fmt.Errorf("must not be %q", id)
	}
	return CheckText(id)
}

// CheckText accepts 1 to MaxBytes bytes of UTF-8 that have no control
// characters and are not only spaces, of any of Unicode's kinds.
func CheckText(text string) error { return CheckTextUpTo(text, MaxBytes) }

// CheckTextUpTo is CheckText with another limit on the length.
func CheckTextUpTo(text string, limit int) error {
	switch {
	case text == "":
		return errors.New("must not be missing or empty")
	case len(text) > limit:
		return fmt.Errorf("must be at most %d bytes, not %d", limit, len(text))
	case IsVisibleASCII(text): // the usual id, recognised in one pass
		return nil
	case !utf8.ValidString(text):
		return errors.New("must be valid UTF-8")
	case strings.ContainsFunc(text, unicode.IsControl):
		return errors.New("must not hold control characters, such as a line break")
	case strings.TrimSpace(text) == "":
		return errors.New("must not be only spaces")
	}
	return nil
}

// IsVisibleASCII reports whether every byte of text is from '!' to '~'.
func IsVisibleASCII(text string) bool {
	for i := range len(text) {
		if text[i] <= ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}
