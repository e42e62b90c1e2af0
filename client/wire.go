package client

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"math"
	"net/http"
	"net/url"
	"time"

	"github.com/dsm-cluster/dsm/internal/ids"
)

// seconds is a duration in the API's form.
type seconds time.Duration

func (s seconds) MarshalJSON() ([]byte, error) { return json.Marshal(time.Duration(s).Seconds()) }

func (s *seconds) UnmarshalJSON(text []byte) error {
	var f float64
	err := json.Unmarshal(text, &f)
	*s = seconds(math.Round(f*1000)) * seconds(time.Millisecond)
	return err
}

// validID reports whether the cluster could hold something of that name.
func validID(id string) bool { return ids.Check(id) == nil }

// pathOf returns the path of a named resource. An id that is empty or only dots
// would address another resource, so it must never be sent.
func pathOf(collection, id string) (string, error) {
	if !validID(id) {
		return "", fmt.Errorf(`%w: an id is 1 to %d bytes of UTF-8 without control characters, and not blank, "." or ".."`,
			ErrInvalidRequest, ids.MaxBytes)
	}
	return collection + url.PathEscape(id), nil
}

// query builds a query string from pairs of name and value, without the empty values.
func query(pairs ...string) url.Values {
	q := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			q.Set(pairs[i], pairs[i+1])
		}
	}
	return q
}

func withQuery(path string, q url.Values) string {
	if len(q) == 0 {
		return path
	}
	return path + "?" + q.Encode()
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

// list yields the items found under field in each page of a listing. It ends
// after yielding an error.
func list[T any](ctx context.Context, c *Client, path string, filter url.Values, field string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := ""; ; {
			q := query("cursor", cursor)
			for name, values := range filter {
				q[name] = values
			}
			items, next, err := listPage[T](ctx, c, withQuery(path, q), field)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = next; cursor == "" {
				return
			}
		}
	}
}

func listPage[T any](ctx context.Context, c *Client, path, field string) (items []T, next string, err error) {
	var page map[string]json.RawMessage
	if _, err := c.call(ctx, request{method: http.MethodGet, path: path}, nil, &page); err != nil {
		return nil, "", err
	}
	err = json.Unmarshal(page[field], &items)
	if raw, more := page["next"]; more && err == nil {
		err = json.Unmarshal(raw, &next)
	}
	if err != nil {
		return nil, "", fmt.Errorf("dsm: reading a page of %s: %w", field, err)
	}
	return items, next, nil
}
