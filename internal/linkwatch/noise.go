package linkwatch

import (
	"math"
	"slices"

	"github.com/dsm-cluster/dsm/internal/storekey"
)

// This file knows the values that have no signature, such as ciphertext. None that is
// too short to hold a link counts, and only sampleBytes of a long one are read.
const sampleBytes = 256

// isRandom reports whether b has nearly as many different bytes as random ones would.
func isRandom(b []byte) bool {
	if len(b) < storekey.LinkLength {
		return false
	}
	b = b[:min(len(b), sampleBytes)]
	var seen [256]bool
	different, high := 0, 0
	for _, c := range b {
		if high += int(c >> 7); !seen[c] {
			seen[c] = true
			different++
		}
	}
	if high < len(b)/3 {
		return false
	}
	expected := 256 * (1 - math.Exp(-float64(len(b))/256))
	return float64(different) > 0.85*expected
}

// startsSerialized tells a serializer's output from ciphertext, however many random
// bytes it carries. It mistakes about a quarter of all ciphertexts, and the rest give the warning.
func startsSerialized(b []byte) bool {
	head := b[:12]
	switch {
	case b[0] >= 0x80 && b[0] <= 0x9f, b[0] >= 0xdc && b[0] <= 0xdf: // pickle, and msgpack's maps and arrays
		return true
	case starts(b, "\x04\x08"): // Marshal
		return true
	case slices.Min(head) <= 1: // the counts and lengths of igbinary, gob and the like
		return true
	}
	return !slices.ContainsFunc(head[1:6], func(c byte) bool { return c < ' ' || c > '~' }) // JSON and PHP's formats
}

// endsRandom reports whether a value is mostly random bytes, whatever it starts with.
func endsRandom(b []byte) bool {
	if len(b) < sampleBytes+2*prefixBytes {
		return false
	}
	return isRandom(b[prefixBytes:]) && isRandom(b[len(b)-prefixBytes-sampleBytes:])
}

// isBase64 reports whether b starts as base 64 of either alphabet, and is long enough for a link.
func isBase64(b []byte) bool {
	if len(b) < storekey.LinkLength*4/3 {
		return false
	}
	var upper, lower, digit bool
	for _, c := range b[:min(len(b), sampleBytes)] {
		switch {
		case c >= 'A' && c <= 'Z':
			upper = true
		case c >= 'a' && c <= 'z':
			lower = true
		case c >= '0' && c <= '9':
			digit = true
		case c != '+' && c != '/' && c != '-' && c != '_' && c != '=' && c != '\n':
			return false
		}
	}
	return upper && lower && digit
}
