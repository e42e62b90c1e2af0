package linkwatch

import (
	"bytes"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"io"
	"slices"

	"github.com/dsm-cluster/dsm/internal/storekey"
)

// An Encoding is a way of writing a value that may hide a link. The text is a metric's label.
type Encoding string

// The encodings. All but Noise are known by a signature.
const (
	Plain   Encoding = ""
	Rails   Encoding = "rails"   // zlib, in an entry of Rails's cache
	Laravel Encoding = "laravel" // the envelope of Laravel's encrypter
	Zlib    Encoding = "zlib"
	Gzip    Encoding = "gzip"
	Bzip2   Encoding = "bzip2"
	LZMA    Encoding = "lzma" // also xz
	LZ4     Encoding = "lz4"
	Zstd    Encoding = "zstd"
	LZF     Encoding = "lzf"
	Base64  Encoding = "base64" // of a link
	Noise   Encoding = "noise"  // random bytes, or nothing but base 64
)

// prefixBytes is how much a serializer may put before or after a compressed stream.
const prefixBytes = 96

// encodingOf says how a value is written. If a link shows in it, only an encoding of
// the whole value counts: fast compressors leave most links as they are, and break some.
func encodingOf(value []byte, linked bool) Encoding {
	if whole := signatureAt(value); whole != Plain {
		return whole
	}
	switch {
	case isPHPRedisLZ4(value):
		return LZ4
	case isLZF(value):
		return LZF
	case linked:
		return Plain
	case isCompressedRailsEntry(value):
		return Rails
	case isLaravelEnvelope(value):
		return Laravel
	case hasBase64Link(value):
		return Base64
	}
	if inner := signatureBehindPrefix(value); inner != Plain {
		return inner
	}
	if isBase64(value) || isRandom(value) && !startsSerialized(value) {
		return Noise
	}
	return Plain
}

func starts(b []byte, prefix string) bool {
	return len(b) >= len(prefix) && string(b[:len(prefix)]) == prefix
}

// signatureAt knows the streams that b may start with.
func signatureAt(b []byte) Encoding {
	if len(b) < 12 {
		return Plain
	}
	switch {
	case b[0] == 0x78 && (b[1] == 0x9c || b[1] == 0xda || b[1] == 0x01), starts(b, "x^") && inflates(b):
		return Zlib
	case starts(b, "\x1f\x8b\x08") && b[3] < 0x20 && b[8]&^6 == 0:
		return Gzip
	case starts(b, "BZh") && starts(b[4:], "1AY&SY"):
		return Bzip2
	case starts(b, "\xfd7zXZ\x00"), starts(b, "\x5d\x00\x00") && starts(b[5:], "\xff\xff\xff\xff\xff\xff\xff"):
		return LZMA
	case starts(b, "\x04\x22\x4d\x18"):
		return LZ4
	case starts(b, "\x28\xb5\x2f\xfd"):
		return Zstd
	}
	return Plain
}

// signatureBehindPrefix tries one zlib header at most. That has only two bytes, which
// turn up in random tokens, so the stream must also inflate.
func signatureBehindPrefix(value []byte) Encoding {
	triedZlib := false
	for i := 1; i < min(len(value)-1, prefixBytes); i++ {
		switch rest := value[i:]; rest[0] {
		case 0x78:
			if !triedZlib && binary.BigEndian.Uint16(rest)%31 == 0 && rest[1]&0x20 == 0 {
				if triedZlib = true; inflates(rest) {
					return Zlib
				}
			}
		case 0x1f, 'B', 0xfd, 0x5d, 0x04, 0x28:
			if found := signatureAt(rest); found != Plain {
				return found
			}
		}
	}
	return Plain
}

// inflates reports whether b is a zlib stream and little else. It reads only the start of a long one.
func inflates(b []byte) bool {
	const enough = 4 << 10
	source := bytes.NewReader(b[:min(len(b), 2*enough)])
	r, err := zlib.NewReader(source)
	if err != nil {
		return false
	}
	n, err := io.Copy(io.Discard, io.LimitReader(r, enough))
	return err == nil && (n == enough || source.Len() <= prefixBytes)
}

// isCompressedRailsEntry knows the three formats of ActiveSupport's cache.
func isCompressedRailsEntry(b []byte) bool {
	switch {
	case starts(b, "\x00\x11"): // 7.1: the type's high bit says that it is compressed
		return len(b) > 15 && b[2] >= 0x81 && b[2] <= 0x84
	case starts(b, "\x01"): // 7.0
		return signatureAt(b[1:]) == Zlib
	case starts(b, "\x04\x08o"): // 6.1: a marshalled Entry
		return bytes.Contains(b[:min(len(b), prefixBytes)], []byte("Cache::Entry")) && bytes.Contains(b, []byte("@compressedT"))
	}
	return false
}

// isLaravelEnvelope looks for the base 64 of `{"iv":`, as the whole of a serialized string.
func isLaravelEnvelope(b []byte) bool {
	head := b[:min(len(b), 32)]
	i := bytes.Index(head, []byte("eyJpdiI6"))
	return i >= 0 && !bytes.ContainsAny(head[:i], "{|") && isBase64(bytes.TrimRight(b[i:], `";`))
}

// isPHPRedisLZ4 knows phpredis's header: a CRC-8 of the plain length, and that length.
func isPHPRedisLZ4(b []byte) bool {
	const header = 5
	if len(b) < 4*header {
		return false
	}
	// LZ4 shrinks by 255 times at most, and hardly grows.
	plain, packed := uint64(binary.LittleEndian.Uint32(b[1:])), uint64(len(b)-header)
	if plain > 255*packed || plain+plain/255+16 < packed || b[header] < 0x10 {
		return false
	}
	crc := byte(0xff)
	for _, c := range b[1:header] {
		crc ^= c
		for range 8 {
			crc = crc<<1 ^ 0x31*(crc>>7)
		}
	}
	return crc == b[0]
}

// isLZF follows the start of a stream, since LZF has no header. Its items are runs of up
// to 32 literal bytes, of which only a full one is followed by another, and references to
// bytes that came before.
func isLZF(b []byte) bool {
	const fullRun, fewest, enough = 32, 3, 64
	at, produced, items, mayRun := 0, 0, 0, true
	for ; at < len(b) && items < enough; items++ {
		control := int(b[at])
		if control < fullRun {
			if !mayRun {
				return false
			}
			at, produced, mayRun = at+control+2, produced+control+1, control+1 == fullRun
			continue
		}
		length := control>>5 + 2
		if control>>5 == 7 && at+1 < len(b) {
			at++
			length += int(b[at])
		}
		if at+1 >= len(b) || control&0x1f<<8+int(b[at+1]) >= produced {
			return false
		}
		at, produced, mayRun = at+2, produced+length, true
	}
	return at == len(b) && items >= fewest && produced >= storekey.LinkLength || at < len(b)
}

// hasBase64Link looks for a link's prefix at each of its three places in a group of base 64.
func hasBase64Link(b []byte) bool {
	for place, needle := range [...]string{"ZHNtX2", "RzbV9s", "kc21fb"} {
		i := bytes.Index(b, []byte(needle))
		if i < 0 || len(b)-i < storekey.LinkLength {
			continue
		}
		// The letters before the needle also hold bits of other bytes.
		text := append([]byte("AAA")[:[...]int{0, 2, 3}[place]], b[i:i+16]...)[:16]
		if plain, err := base64.StdEncoding.AppendDecode(nil, text); err == nil && len(plain) == 12 &&
			!slices.ContainsFunc(plain[place+len(storekey.LinkPrefix):], func(c byte) bool { return (c < 'a' || c > 'z') && (c < '2' || c > '7') }) {
			return true
		}
	}
	return false
}
