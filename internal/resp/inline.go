package resp

import (
	"bytes"
	"encoding/hex"
	"strings"
)

// splitWords appends the words of an inline command, with Redis's quoting. It
// removes the quotes in place, so the words are parts of line.
func splitWords(words [][]byte, line []byte) ([][]byte, error) {
	for {
		if line = bytes.TrimLeft(line, spaces); len(line) == 0 {
			return words, nil
		}
		if len(words) == maxArguments {
			return nil, errTooLarge
		}
		end := bytes.IndexAny(line, spaces+`"'`)
		if end < 0 {
			end = len(line)
		}
		word, rest := line[:end], line[end:]
		if len(rest) > 0 && !isSpace(rest[0]) {
			var closed bool
			if word, rest, closed = unquote(word, rest); !closed || len(rest) > 0 && !isSpace(rest[0]) {
				return nil, protocolError("unbalanced quotes in request")
			}
		}
		words, line = append(words, word), rest
	}
}

const spaces = " \t\r\n\v\f"

func isSpace(b byte) bool { return strings.IndexByte(spaces, b) >= 0 }

// unquote appends the quoted text at the start of s to word, and returns what follows it.
func unquote(word, s []byte) (longer, rest []byte, closed bool) {
	quote := s[0]
	for s = s[1:]; len(s) > 0; {
		b, size := s[0], 1
		switch {
		case b == quote:
			return word, s[1:], true
		case b != '\\' || len(s) == 1:
		case quote == '"':
			b, size = unescape(s)
		case s[1] == quote:
			b, size = quote, 2
		}
		word, s = append(word, b), s[size:]
	}
	return word, nil, false
}

// unescape decodes the backslash at the start of s, and at least one byte after it.
func unescape(s []byte) (b byte, size int) {
	var decoded [1]byte
	if len(s) >= 4 && s[1] == 'x' {
		if _, err := hex.Decode(decoded[:], s[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", s[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return s[1], 2
}

// isHTTP recognizes an HTTP request by its first line or, failing that, by its
// Host. The lines of its body would otherwise be commands, which any web page
// could make a browser send.
func isHTTP(words [][]byte) bool {
	return len(words) > 0 && (is(words[0], "POST") || is(words[0], "HOST:")) ||
		len(words) == 3 && !is(words[0], "AUTH") && bytes.HasPrefix(words[2], []byte("HTTP/"))
}

// is compares a word, in any case, with one in upper case.
func is(word []byte, upper string) bool {
	if len(word) != len(upper) {
		return false
	}
	for i, b := range word {
		if toUpper(b) != upper[i] {
			return false
		}
	}
	return true
}

func toUpper(b byte) byte {
	if 'a' <= b && b <= 'z' {
		return b - ('a' - 'A')
	}
	return b
}
