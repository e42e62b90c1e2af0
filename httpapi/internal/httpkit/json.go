package httpkit

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
)

// JSONType is the content type of most answers.
const JSONType = "application/json"

// WriteJSON answers with v as JSON. It fails, having written nothing, only if
// v cannot be encoded.
func WriteJSON(w http.ResponseWriter, status int, v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return fmt.Errorf("encode answer: %w", err)
	}
	WriteBody(w, status, JSONType, body)
	return nil
}

// WriteBody answers with body and a newline, for the sake of terminals.
func WriteBody(w http.ResponseWriter, status int, contentType string, body []byte) {
	body = append(body, '\n')
	h := w.Header()
	values := []string{contentType, strconv.Itoa(len(body)), "nosniff"}
	h["Content-Type"], h["Content-Length"], h["X-Content-Type-Options"] = values[0:1:1], values[1:2:2], values[2:3:3]
	w.WriteHeader(status)
	_, _ = w.Write(body) // it fails only if the caller has left
}

// AppendString appends s as encoding/json would.
func AppendString(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted, _ := json.Marshal(s) // a string always encodes
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

// OrEmpty makes a nil list encode as [] rather than null.
func OrEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// Optional is a field for which null does not mean the same as leaving it out.
type Optional[T any] struct {
	Given, Null bool
	Value       T
}

// UnmarshalJSON implements json.Unmarshaler.
func (o *Optional[T]) UnmarshalJSON(data []byte) error {
	o.Given, o.Null = true, string(data) == "null"
	return json.Unmarshal(data, &o.Value)
}

// Pointer returns the value, or nil if the field was left out or null.
func (o *Optional[T]) Pointer() *T {
	if !o.Given || o.Null {
		return nil
	}
	return &o.Value
}
