package httpkit

import (
	"net/url"
	"strings"
)

// ReadForm reads a form-encoded body, whatever its Content-Type.
func ReadForm(r *Request) (url.Values, error) {
	text, err := ReadText(r)
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(text))
	if err != nil || strings.HasPrefix(string(text), "{") {
		return nil, BadRequest("the body must be form-encoded, as in name=value&other=value")
	}
	for name, values := range form {
		if len(values) > 1 {
			return nil, BadRequest("the parameter %.64s is given twice", name)
		}
	}
	return form, nil
}
