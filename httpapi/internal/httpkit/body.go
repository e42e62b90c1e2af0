package httpkit

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode reads the body, a JSON object, into the struct that v points to,
// whatever the Content-Type. It refuses unknown and repeated fields, and text
// that could not be kept byte for byte. Field names must be in lower case.
// It also refuses a query, unless the handler has read that with Query.
func (r *Request) Decode(v any) error {
	text, err := ReadText(r)
	if err = cmp.Or(err, r.refuseUnreadQuery()); err != nil {
		return err
	}
	return decodeObject(text, v, true)
}

// DecodeLenient is Decode for standard endpoints, which ignore unknown fields.
func (r *Request) DecodeLenient(v any) error {
	text, err := ReadText(r)
	if err != nil {
		return err
	}
	return decodeObject(text, v, false)
}

// DecodeOptional is Decode for a body that may be left out.
func (r *Request) DecodeOptional(v any) error {
	text, err := ReadText(r)
	if err = cmp.Or(err, r.refuseUnreadQuery()); err != nil || len(text) == 0 {
		return err
	}
	return decodeObject(text, v, true)
}

// ReadText returns the body as UTF-8, without a byte-order mark or outer spaces.
func ReadText(r *Request) ([]byte, error) {
	if r.ContentLength == 0 {
		return nil, nil
	}
	if coding := FirstValue(r.Header, "Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return nil, BadRequest("send the body without a Content-Encoding")
	}
	raw, err := r.admission.receive(r.Body)
	if problem, refused := errors.AsType[*Problem](err); refused {
		return nil, problem
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, err
	} else if err != nil {
		return nil, BadRequest("the body was cut short or came too slowly")
	}
	text, ok := toUTF8(raw)
	if !ok {
		return nil, BadRequest("the body is not valid UTF-8 or UTF-16; save it as UTF-8")
	}
	return bytes.Trim(text, " \t\r\n"), nil
}

// toUTF8 recognises UTF-16 by its byte-order mark or, since JSON starts with
// an ASCII character, by a zero in the first two bytes.
func toUTF8(raw []byte) (text []byte, ok bool) {
	switch {
	case len(raw) < 2:
		text = raw
	case raw[0] == 0xFF && raw[1] == 0xFE, raw[0] != 0 && raw[1] == 0:
		text = fromUTF16(raw, binary.LittleEndian)
	case raw[0] == 0xFE && raw[1] == 0xFF, raw[0] == 0 && raw[1] != 0:
		text = fromUTF16(raw, binary.BigEndian)
	default:
		text = raw
	}
	return bytes.TrimPrefix(text, []byte("\uFEFF")), (text != nil || len(raw) == 0) && utf8.Valid(text)
}

// fromUTF16 returns nil for damaged text, where x/text would replace characters.
func fromUTF16(raw []byte, order binary.ByteOrder) []byte {
	if len(raw)%2 != 0 {
		return nil
	}
	units := make([]uint16, len(raw)/2)
	for i := range units {
		units[i] = order.Uint16(raw[2*i:])
	}
	runes := utf16.Decode(units)
	if !slices.Equal(utf16.Encode(runes), units) {
		return nil
	}
	return []byte(string(runes))
}

func decodeObject(text []byte, v any, strict bool) error {
	if len(text) == 0 {
		return BadRequest("the request needs a JSON object as its body")
	}
	if text[0] != '{' {
		return BadRequest("the body must be a JSON object, starting with {")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	if strict {
		decoder.DisallowUnknownFields()
	}
	if err := decoder.Decode(v); err != nil {
		return explainJSON(err)
	}
	if end := decoder.InputOffset(); end != int64(len(text)) {
		return BadRequest("the body must be one JSON object, but goes on after byte %d", end)
	}
	return checkStrings(text, strict)
}

func explainJSON(err error) error {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return BadRequest("the body is not valid JSON: %v at byte %d", syntax, syntax.Offset)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		// The path names embedded structs too, which mean nothing to the caller.
		field := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:]
		return BadRequest("%s takes %s", field, describeType(mismatch.Type))
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return BadRequest("the body is not valid JSON: it ends too soon")
	}
	return BadRequest("%.300s", strings.TrimPrefix(err.Error(), "json: "))
}

func describeType(t reflect.Type) string {
	switch t {
	case reflect.TypeFor[Time]():
		return timeForm
	case reflect.TypeFor[Duration]():
		return durationForm
	}
	switch t.Kind() {
	case reflect.String:
		return "text in quotes"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice, reflect.Array:
		return "a list"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Float32, reflect.Float64:
		return "a number"
	default:
		return "a whole number in range"
	}
}

// checkStrings finds, in valid JSON, what encoding/json lets pass in silence:
// half a surrogate pair and, if strict, an outermost field that is repeated or
// that matched only by ignoring case.
func checkStrings(text []byte, strict bool) error {
	names := make([][]byte, 0, 16)
	depth, atName := 0, false
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '{', '[':
			depth++
			atName = depth == 1
		case '}', ']':
			depth--
		case ',':
			atName = depth == 1
		case '"':
			end, ok := stringEnd(text, i+1)
			if !ok {
				return BadRequest("the body has half a surrogate pair at byte %d", end)
			}
			if atName && strict {
				name := unquote(text[i : end+1])
				if bytes.ContainsFunc(name, func(c rune) bool { return c > unicode.MaxASCII || unicode.IsUpper(c) }) {
					return BadRequest("unknown field %q; field names are in lower case", name)
				}
				if slices.ContainsFunc(names, func(seen []byte) bool { return bytes.Equal(seen, name) }) {
					return BadRequest("the field %q is given twice", name)
				}
				names = append(names, name)
			}
			i, atName = end, false
		}
	}
	return nil
}

// stringEnd returns the offset of the quote that closes a valid JSON string,
// or that of an unpaired surrogate in it.
func stringEnd(text []byte, i int) (offset int, ok bool) {
	for ; text[i] != '"'; i++ {
		if text[i] != '\\' {
			continue
		}
		if first := escapedRune(text[i:]); utf16.IsSurrogate(first) {
			if utf16.DecodeRune(first, escapedRune(text[i+6:])) == unicode.ReplacementChar {
				return i, false
			}
			i += 6
		}
		i++
	}
	return i, true
}

// escapedRune reads a leading \uXXXX, or returns zero.
func escapedRune(text []byte) rune {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return 0
	}
	n, _ := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(n)
}

func unquote(quoted []byte) []byte {
	var s string
	if bytes.IndexByte(quoted, '\\') < 0 || json.Unmarshal(quoted, &s) != nil {
		return quoted[1 : len(quoted)-1]
	}
	return []byte(s)
}
