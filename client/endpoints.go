package client

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

// probation is how long an endpoint that failed is tried last.
const probation = 10 * time.Second

// endpoints orders the configured URLs by how they have been doing.
type endpoints struct {
	urls []string

	mu       sync.Mutex
	failedAt map[string]time.Time // endpoints that have not answered since
}

func parseEndpoints(given []string) (*endpoints, error) {
	if len(given) == 0 {
		return nil, errors.New("dsm: Endpoints is empty")
	}
	e := &endpoints{failedAt: map[string]time.Time{}}
	for i, raw := range given {
		u, err := url.Parse(strings.TrimSpace(raw))
		if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" ||
			u.User != nil || u.RawQuery != "" || u.Fragment != "" {
			// The text is not repeated, since it may hold a password.
			return nil, fmt.Errorf("dsm: endpoint %d is not a base URL such as https://dsm.example:7400", i+1)
		}
		e.urls = append(e.urls, strings.TrimRight(u.String(), "/"))
	}
	return e, nil
}

// order returns the URLs to try: sound ones as configured, then the others,
// oldest failure first. With probe set, one whose probation is over gets its
// place back for this call alone, so that a dead node slows few calls.
func (e *endpoints) order(probe bool) []string {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.failedAt) == 0 {
		return e.urls
	}
	var sound, failed []string
	for _, u := range e.urls {
		at, bad := e.failedAt[u]
		switch {
		case !bad:
			sound = append(sound, u)
		case probe && time.Since(at) > probation:
			e.failedAt[u] = time.Now()
			sound = append(sound, u)
		default:
			failed = append(failed, u)
		}
	}
	slices.SortStableFunc(failed, func(a, b string) int { return e.failedAt[a].Compare(e.failedAt[b]) })
	return append(sound, failed...)
}

func (e *endpoints) failed(url string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.failedAt[url] = time.Now()
}

func (e *endpoints) answered(url string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.failedAt, url)
}
