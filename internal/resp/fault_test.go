package resp

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

func TestNoFailureOrRefusalStartsWithERR(t *testing.T) {
	wants := map[error]result{
		fmt.Errorf("%w: no leader", clusterapi.ErrUnavailable):                     resultTryAgain,
		fmt.Errorf("%w: %w", clusterapi.ErrUnavailable, clusterapi.ErrOutOfMemory): resultOOM,
		clusterapi.ErrOutcomeUnknown:                                               resultTryAgain,
		clusterapi.ErrRefused:                                                      resultDenied,
		context.Canceled:                                                           resultTryAgain,
	}
	for kind := sessions.Invalid; kind < sessions.EndOfKinds; kind++ {
		want := resultDenied
		switch kind {
		case sessions.Unavailable:
			want = resultTryAgain
		case sessions.QuotaExceeded:
			want = resultOOM
		}
		wants[&sessions.Error{Kind: kind, Detail: fmt.Sprint("kind ", kind)}] = want
	}
	for err, want := range wants {
		if f, known := faultOf(err); !known || f.result() != want {
			t.Errorf("%v gives %q, want %v", err, f, want)
		}
	}
	if f, known := faultOf(errors.New("a private cause")); known || f.result() != resultTryAgain || strings.Contains(string(f), "private") {
		t.Errorf("a fault of the node gives %q", f)
	}
}
