package sessions

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dsm-cluster/dsm/internal/ids"
)

// A User-Agent is bytes, and apps put their own and the device's name in it, in any
// encoding. The same one thus arrives in several forms: a gateway passes the bytes on,
// WSGI and Node decode them as Latin-1, and a JSON encoder that takes them for UTF-8
// replaces those that are not with U+FFFD. All of these must match each other.

const (
	// maxUserAgent bounds what is stored. It is above the limit on other text,
	// which in-app browsers exceed.
	maxUserAgent = 1024
	// lost stands where a decoder could not read some bytes.
	lost = string(utf8.RuneError)
)

// isBarredFromHeaders reports whether HTTP keeps a character out of a header's value.
func isBarredFromHeaders(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }

// storedUserAgent changes only what is unfit to store, so that a node of format 1,
// which compares byte for byte, still matches all that it would have accepted.
func storedUserAgent(given string) string {
	if given == "" || ids.CheckTextUpTo(given, maxUserAgent) == nil {
		return given
	}
	return canonicalUserAgent(given)
}

// sameUserAgent reports whether a and b are forms of one header.
func sameUserAgent(a, b string) bool {
	if a == b {
		return true
	}
	a, b = canonicalUserAgent(a), canonicalUserAgent(b)
	return a == b || (strings.Contains(a, lost) || strings.Contains(b, lost)) && asciiOutline(a) == asciiOutline(b)
}

// canonicalUserAgent returns printable UTF-8 of at most maxUserAgent bytes, which a
// second call leaves as it is.
func canonicalUserAgent(text string) string {
	if !utf8.ValidString(text) {
		text = decodeLatin1(text)
	}
	text = strings.Map(func(r rune) rune {
		switch {
		case r == '\t':
			return ' '
		case unicode.IsControl(r):
			return utf8.RuneError
		}
		return r
	}, undoLatin1(text))
	if text = strings.Trim(text, " "); len(text) > maxUserAgent {
		return asciiOutline(text)
	}
	return text
}

func decodeLatin1(raw string) string {
	runes := make([]rune, len(raw))
	for i := range len(raw) {
		runes[i] = rune(raw[i])
	}
	return string(runes)
}

// undoLatin1 restores UTF-8 that was decoded as Latin-1, however many times. Each
// round shortens the text.
func undoLatin1(text string) string {
	for {
		raw := make([]byte, 0, len(text))
		for _, r := range text {
			if r > unicode.MaxLatin1 {
				return text
			}
			raw = append(raw, byte(r))
		}
		if len(raw) == len(text) || !utf8.Valid(raw) {
			return text
		}
		text = string(raw)
	}
}

// asciiOutline keeps what every decoder agrees on: the ASCII, and where anything else
// stood. If that is too long, a digest of the whole takes the place of its end.
func asciiOutline(text string) string {
	var b strings.Builder
	for i := range len(text) {
		if text[i] < utf8.RuneSelf {
			b.WriteByte(text[i])
		} else if i == 0 || text[i-1] < utf8.RuneSelf {
			b.WriteString(lost)
		}
	}
	outline := b.String()
	if len(outline) <= maxUserAgent {
		return outline
	}
	sum := sha256.Sum256([]byte(outline))
	end := fmt.Sprintf(" %s%x", lost, sum[:16])
	return strings.ToValidUTF8(outline[:maxUserAgent-len(end)], "") + end
}
