package httpkit

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

// Query is a request's decoded query parameters, each given at most once.
type Query map[string]string

// Query parses the query. It refuses a repeated parameter and one that is not
// known, since a misspelt filter would otherwise match everything. Unlike in
// url.ParseQuery, a semicolon is ordinary text.
func (r *Request) Query(known ...string) (Query, error) {
	r.queryRead = true
	return parseQuery(r.URL.RawQuery, known)
}

// refuseUnreadQuery keeps a field that was put in the URL from being dropped
// in silence: "?dry_run=true" would then be a real run.
func (r *Request) refuseUnreadQuery() error {
	if r.queryRead || r.URL.RawQuery == "" {
		return nil
	}
	name, _, _ := strings.Cut(r.URL.RawQuery, "=")
	return BadRequest("unknown query parameter %.64q; this request takes its fields as a JSON body", name)
}

func parseQuery(raw string, known []string) (Query, error) {
	if raw == "" {
		return nil, nil
	}
	q := Query{}
	for pair := range strings.SplitSeq(raw, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, err := url.QueryUnescape(rawName)
		if err != nil || !slices.Contains(known, name) {
			return nil, BadRequest("unknown query parameter %.64q; the known ones are: %s", rawName, strings.Join(known, ", "))
		}
		if _, repeated := q[name]; repeated {
			return nil, BadRequest("the query parameter %s is given twice", name)
		}
		if q[name], err = url.QueryUnescape(rawValue); err != nil {
			return nil, BadRequest("%s is not percent-encoded properly; write %% as %%25", name)
		}
	}
	return q, nil
}

// Time returns a time parameter, or zero if it is absent or empty.
func (q Query) Time(name string) (fsm.Time, error) {
	value := q[name]
	if value == "" {
		return 0, nil
	}
	// An offset's "+" arrives as a space unless the caller encoded it.
	if sign := len(value) - len("+00:00"); sign > 0 && value[sign] == ' ' {
		value = value[:sign] + "+" + value[sign+1:]
	}
	t, ok := parseTime(value)
	if !ok {
		return 0, BadRequest("%s takes %s", name, timeForm)
	}
	return t, nil
}

// Duration returns a duration parameter, or zero if it is absent or empty.
func (q Query) Duration(name string) (fsm.Duration, error) {
	if q[name] == "" {
		return 0, nil
	}
	d, ok := parseDuration(q[name])
	if !ok || d < 0 {
		return 0, BadRequest("%s takes %s, and must not be negative", name, durationForm)
	}
	return d, nil
}

const (
	defaultPageSize = 1000
	maxPageSize     = 10000
)

// Limit returns the page size that the parameter "limit" asks for.
func (q Query) Limit() (int, error) {
	if q["limit"] == "" {
		return defaultPageSize, nil
	}
	limit, err := strconv.Atoi(q["limit"])
	if err != nil || limit < 1 || limit > maxPageSize {
		return 0, BadRequest("limit must be a whole number from 1 to %d", maxPageSize)
	}
	return limit, nil
}

// Page returns the page size, and the position that NextCursor put into the
// parameter "cursor", which is empty on the first page.
func (q Query) Page() (limit int, after string, err error) {
	if limit, err = q.Limit(); err != nil || q["cursor"] == "" {
		return limit, "", err
	}
	encoded, versioned := strings.CutPrefix(q["cursor"], cursorVersion)
	position, err := base64.RawURLEncoding.DecodeString(encoded)
	if !versioned || err != nil {
		return 0, "", errBadCursor()
	}
	return limit, string(position), nil
}

const cursorVersion = "c1."

func errBadCursor() error { return BadRequest(`cursor must be the "next" of an earlier page`) }

// NextCursor makes a page's "next", safe in a URL as it is, from a position.
func NextCursor(position string) string {
	return cursorVersion + base64.RawURLEncoding.EncodeToString([]byte(position))
}

// ReadPlace is Query.Page for the state machine's listings.
func ReadPlace(q Query) (limit int, after fsm.Place, err error) {
	limit, position, err := q.Page()
	if err != nil || q["cursor"] == "" {
		return limit, 0, err
	}
	n, err := strconv.ParseUint(position, 10, 32)
	if err != nil {
		return 0, 0, errBadCursor()
	}
	return limit, fsm.Place(n), nil
}

// PlaceCursor is NextCursor for the state machine's listings. It is empty after
// the last page.
func PlaceCursor(next fsm.Place) string {
	if next == 0 {
		return ""
	}
	return NextCursor(strconv.FormatUint(uint64(next), 10))
}

// ReadRank is ReadPlace for a listing by time of creation.
func ReadRank(q Query) (limit int, after fsm.Rank, err error) {
	limit, position, err := q.Page()
	if err != nil || q["cursor"] == "" {
		return limit, after, err
	}
	timeText, placeText, _ := strings.Cut(position, ".")
	created, timeErr := strconv.ParseInt(timeText, 10, 64)
	place, placeErr := strconv.ParseUint(placeText, 10, 32)
	if timeErr != nil || placeErr != nil {
		return 0, after, errBadCursor()
	}
	return limit, fsm.Rank{CreatedAt: fsm.Time(created), Place: fsm.Place(place)}, nil
}

// RankCursor is PlaceCursor for a listing by time of creation.
func RankCursor(next fsm.Rank) string {
	if next == (fsm.Rank{}) {
		return ""
	}
	return NextCursor(strconv.FormatInt(int64(next.CreatedAt), 10) + "." + strconv.FormatUint(uint64(next.Place), 10))
}
