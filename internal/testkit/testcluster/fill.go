package testcluster

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// LargestSession returns the body of a create with as many scopes as are allowed,
// each as long as is allowed. No two values of i share their texts.
func LargestSession(i int64) string {
	scopes := make([]string, 64)
	for n := range scopes {
		scopes[n] = fmt.Sprintf("%0250d%06d", i, n)
	}
	list, _ := json.Marshal(scopes) // strings always encode
	return fmt.Sprintf(`{"subject": "%0256d", "scopes": %s}`, i, list)
}

// A Fill creates sessions without pause until it has been refused often enough.
type Fill struct {
	// Prefix and a number from 1 make each id.
	Prefix string
	Body   func(i int64) string
	// Clients are spread over the nodes.
	Clients int
	// A refusal is an answer with this status whose detail has this text.
	Status int
	Detail string
	// Refusals end the fill. It fails if they have not come within Most attempts.
	Refusals, Most int64
}

// TryOn returns the number of sessions created. A 503 that is no refusal, as during
// an election, is passed over.
func (f Fill) TryOn(nodes ...testkit.Caller) (int64, error) {
	var sent, created, refused atomic.Int64
	var clients sync.WaitGroup
	errs := make([]error, f.Clients)
	for c := range f.Clients {
		clients.Go(func() {
			for errs[c] == nil && refused.Load() < f.Refusals {
				i := sent.Add(1)
				switch r, err := nodes[c%len(nodes)].Try(http.MethodPut, fmt.Sprint("/session/", f.Prefix, i), f.Body(i)); {
				case err != nil:
					errs[c] = err
				case i > f.Most:
					errs[c] = fmt.Errorf("%d attempts created %d sessions, and the last got %d %s", f.Most, created.Load(), r.Status, r.Body)
				case r.Status == http.StatusCreated:
					created.Add(1)
				case r.Status == f.Status && strings.Contains(r.Field("detail"), f.Detail):
					refused.Add(1)
				case r.Status != http.StatusServiceUnavailable:
					errs[c] = fmt.Errorf("a create got %d %s", r.Status, r.Body)
				}
			}
		})
	}
	clients.Wait()
	return created.Load(), cmp.Or(errs...)
}

// Resident returns a process's resident memory and its peak, in bytes. It works only on Linux.
func Resident(pid int) (now, peak int64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, 0, err
	}
	found := regexp.MustCompile(`VmHWM:\s*(\d+) kB\s+VmRSS:\s*(\d+) kB`).FindSubmatch(status)
	if found == nil {
		return 0, 0, errors.New("the process has ended")
	}
	peak, _ = strconv.ParseInt(string(found[1]), 10, 64) // only digits match
	now, _ = strconv.ParseInt(string(found[2]), 10, 64)
	return now << 10, peak << 10, nil
}
