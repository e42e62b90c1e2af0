package linkwatch

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"encoding/gob"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/storekey"
)

var sampleLink = (storekey.LinkPrefix + strings.Repeat("k3vq7mzt2xw5bhn6", 8))[:storekey.LinkLength]

func deflated(plain string, level int) string {
	var b bytes.Buffer
	w, _ := zlib.NewWriterLevel(&b, level)
	_, _ = w.Write([]byte(plain))
	w.Close()
	return b.String()
}

func gzipped(plain string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(plain))
	w.Close()
	return b.String()
}

func randomBytes(r *rand.Rand, n int) string {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return string(b)
}

func toBase64(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }

// written has what the libraries themselves made of small sessions, in base 64.
var written = []struct {
	by    string
	want  Encoding
	value string
}{
	{"phpredis 5.3", LZF, "HmE6Mzp7czo2OiJfdG9rZW4iO3M6ODoiWnE4MWhMdzBADgk0OiJjYXJ0IjthQCsCaTowICIKMzoidGVhIjtpOjHgBA0AMuACDQB9YCYCZHNtQEQBNzBgCh9fbGszdnE3bXp0Mnh3NWJobjZ5ZDRyamNwZnUyYWc3ZR9zNW9pM2x3NnFtejR0a3g3YnZuMmh5NWRjcjNqd2E2ZwJ1ZTQgWA=="},
	{"phpredis 5.3", LZ4, "+7UAAADwEGE6Mzp7czo2OiJfdG9rZW4iO3M6ODoiWnE4MWhMdzAPAJE0OiJjYXJ0IjssAPkCaTowO3M6MzoidGVhIjtpOjEOABcyDgARfScAMGRzbUUAITcwCwDwN19sazN2cTdtenQyeHc1YmhuNnlkNHJqY3BmdTJhZzdlczVvaTNsdzZxbXo0dGt4N2J2bjJoeTVkY3IzandhNmd1ZTQiO30="},
	{"phpredis 5.3", Zstd, "KLUv/SC1ZQQAYogdHVBF5QEgkiqqDpVLr8w1dk5kRDychw6N5DRmZnoNU/RWHePJfbBmUhfZpTwFhLBuUsK8jbC7uFyhIZczAJhH02j0FFu4DS0tJZB5GEYIBZNMpyX8jS6r9mefo/obXTdy+je1A1YYGIH/8Dm6UvGiCf/3OeDZywcALsFIiHG5Bww25oGnTi7WzAM="},
	{"Laravel 8", Laravel, "czoyMDA6ImV5SnBkaUk2SW5SNlZGRmpMMnh3TjJWaFRsSTVaRkJyUkRselNWRTlQU0lzSW5aaGJIVmxJam9pWW1rNVFqWkJjV2xqUjBjMGRucGxiM3A2ZUdWbVVUMDlJaXdpYldGaklqb2lOREUyTXpjNVpXRXhOakJtTUdVMU4yWXlZVGM1TkdFd1pUVXlPRGcxWWpoaVpUWmxNbVl3TXpOak9URmlZVE14TVdJeE9EUXpaRFZrTlRoaE5UVTNZU0lzSW5SaFp5STZJaUo5Ijs="},
	{"ActiveSupport 6.1", Rails, "BAhvOiBBY3RpdmVTdXBwb3J0OjpDYWNoZTo6RW50cnkKOgtAdmFsdWUiM3icY+GoZvNU4kxOLCphs2JzDfFUYtrAUpKaqDCKR/EoHsVDAbNZM4QAAGvGmsg6DUB2ZXJzaW9uMDoQQGNyZWF0ZWRfYXRmFzE3OTc3NTgzNDIuMTE4MDQ0NDoQQGV4cGlyZXNfaW5mCDZlMToQQGNvbXByZXNzZWRU"},
	{"Python's lzma", LZMA, "/Td6WFoAAATm1rRGAgAhARQAAAD/5+wJAQAjgASVGQAAAAAAAAB9lIwEY2FydJRdlCiMA3RlYZRoA2gDZXMuAAV18Q8DllShAAE8JAUodm8ftvN9AQAAAAAEWVo="},
	{"Python's lzma, without xz", LZMA, "XQAAgAD//////////wBAAQ5u4UD+zFb39r9CWIQYHdMUB9hQBOaqJ+Ku2eNb6h3qnddf//v/YAA="},
	{"Python's bz2", Bzip2, "QlpoOTFBWSZTWWbdM98AAA1z4EwAACAAQQACKkAcAkAEBgAgACImmmjTQPRCmTEyDIxDo5CpiZB99qNkoVIMC8M0v8XckU4UJBm3TPfA"},
	{"lz4", LZ4, "BCJNGGRApyMAAABSgASVGQABAPAKfZSMBGNhcnSUXZQojAN0ZWGUaANoA2VzLgAAAAA0KPF3"},
}

func TestWhatTheLibrariesWriteIsKnown(t *testing.T) {
	for _, c := range written {
		value, err := base64.StdEncoding.DecodeString(c.value)
		if got := encodingOf(value, false); err != nil || got != c.want {
			t.Errorf("%s: found %q (%v), want %q", c.by, got, err, c.want)
		}
	}
}

func TestEncodings(t *testing.T) {
	session := `{"dsm":"` + sampleLink + `","cart":"` + strings.Repeat("tea ", 2000) + `"}`
	blob := deflated(session, 6)
	for name, c := range map[string]struct {
		value  string
		linked bool
		want   Encoding
	}{
		"zlib":                       {blob, false, Zlib},
		"zlib at a low level":        {deflated(session, 4), false, Zlib},
		"zlib that shows its link":   {deflated(session, 0), true, Zlib},
		"gzip":                       {gzipped(session), false, Gzip},
		"zlib in a pickle":           {"\x80\x04\x95\x10\x01\x00\x00\x00\x00\x00\x00B\x09\x01\x00\x00" + blob + "\x94.", false, Zlib},
		"gzip in a PHP string":       {`s:210:"` + gzipped(session) + `";`, false, Gzip},
		"zstd behind a marker":       {"\xc4\x40\x28\xb5\x2f\xfd" + strings.Repeat("z", 60), false, Zstd},
		"Rails 7.0":                  {"\x01" + blob, false, Rails},
		"Rails 7.1":                  {"\x00\x11\x81" + strings.Repeat("\xff", 12) + blob, false, Rails},
		"Rails 7.1, small":           {"\x00\x11\x01" + strings.Repeat("\xff", 12) + "\x04\x08{\x00", false, Plain},
		"Flask's tagged bytes":       {`{"dsm":{" b":"` + toBase64(sampleLink) + `"}}`, false, Base64},
		"base 64, one byte later":    {`{"s":"` + toBase64("\xff"+sampleLink) + `"}`, false, Base64},
		"base 64, two bytes later":   {`{"s":"` + toBase64("\xff\xff"+sampleLink) + `"}`, false, Base64},
		"ciphertext in base 64":      {toBase64(randomBytes(rand.New(rand.NewPCG(1, 1)), 200)), false, Noise},
		"a compressed field, linked": {"\x80\x04C\x10" + blob + sampleLink, true, Plain},
		"a small compressed field":   {"\x80\x04C\x10" + deflated("tea", 6) + strings.Repeat("\x8c\x03tea", 50), false, Plain},
		"one encrypted field":        {`a:1:{s:1:"k";s:200:"eyJpdiI6` + strings.Repeat("Ab1", 60) + `";}`, false, Plain},
		"text that starts like zlib": {"x^2 + y^2 = z^2, as ever", false, Plain},
		"nothing":                    {"", false, Plain},
	} {
		if got := encodingOf([]byte(c.value), c.linked); got != c.want {
			t.Errorf("%s: found %q, want %q", name, got, c.want)
		}
	}
}

func TestMostCiphertextIsNoise(t *testing.T) {
	r, found := rand.New(rand.NewPCG(2, 2)), 0
	for range 1000 {
		if encodingOf([]byte(randomBytes(r, 100+r.IntN(900))), false) == Noise {
			found++
		}
	}
	if found < 700 {
		t.Errorf("%d of 1000 were found", found)
	}
}

// serialized returns a session with one token, in each of the usual formats.
func serialized(token string) map[string]string {
	var gobbed, gobbedBytes bytes.Buffer
	_ = gob.NewEncoder(&gobbed).Encode(map[string]string{"csrf": token})
	_ = gob.NewEncoder(&gobbedBytes).Encode([]byte(token))
	little, big := string(binary.LittleEndian.AppendUint16(nil, uint16(len(token)))), string(binary.BigEndian.AppendUint16(nil, uint16(len(token))))
	php := fmt.Sprintf(`s:%d:"%s";`, len(token), token)
	return map[string]string{
		"pickle":        "\x80\x04\x95" + little + "\x00\x00\x00\x00\x00\x00}\x94\x8c\x01t\x94B" + little + "\x00\x00" + token + "\x94s.",
		"JSON":          `{"t":"` + toBase64(token) + `"}`,
		"msgpack":       "\x81\xa1t\xc5" + big + token,
		"igbinary":      "\x00\x00\x00\x02\x14\x01\x11\x01t\x12" + big + token,
		"php":           "t|" + php,
		"php_binary":    "\x04csrf" + php,
		"php_serialize": `a:1:{s:1:"t";` + php + "}",
		"Marshal":       "\x04\x08{\x06:\x06t\"\x02" + little + token,
		"gob":           gobbed.String(),
		"gob of bytes":  gobbedBytes.String(),
	}
}

func TestRandomTokensRaiseNoAlarm(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	for i := range 3000 {
		token := randomBytes(r, 1+r.IntN(400))
		if i%2 == 0 {
			token = toBase64(token)
		}
		for format, value := range serialized(token) {
			if got := encodingOf([]byte(value), false); got != Plain {
				t.Fatalf("%s is taken for %s: %q", format, got, value)
			}
		}
	}
}

func FuzzEncodingOf(f *testing.F) {
	for _, c := range written {
		value, _ := base64.StdEncoding.DecodeString(c.value)
		f.Add(value)
	}
	f.Add([]byte(toBase64(sampleLink)))
	f.Fuzz(func(t *testing.T, value []byte) {
		before := bytes.Clone(value)
		if whole := encodingOf(value, true); whole != Plain && encodingOf(value, false) != whole || !bytes.Equal(before, value) {
			t.Errorf("%q was changed, or is judged more mildly without a link", before)
		}
		endsRandom(value)
	})
}

func BenchmarkPlainWrite(b *testing.B) {
	value := []byte(serialized(toBase64(randomBytes(rand.New(rand.NewPCG(4, 4)), 300)))["pickle"])
	for _, linked := range []bool{true, false} {
		b.Run(fmt.Sprint("linked=", linked), func(b *testing.B) {
			r := newRig(b)
			b.ReportAllocs()
			for b.Loop() {
				r.Writing(r.caller, [16]byte{}, value, linked)
			}
		})
	}
}
