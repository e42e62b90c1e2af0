package sessions

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
)

// maxScopes is the most scopes that one session may have.
const maxScopes = 64

// invalidField turns an error of package ids into a refusal that names the field.
func invalidField(field string, err error) error {
	if err == nil {
		return nil
	}
	return refuse(Invalid, "%s %v", field, err)
}

func checkText(field, text string) error { return invalidField(field, ids.CheckText(text)) }

func checkIDs(field string, list []string) error {
	for i, id := range list {
		if err := ids.Check(id); err != nil {
			return invalidField(fmt.Sprintf("%s[%d]", field, i), err)
		}
	}
	return nil
}

func checkSpan(field string, d fsm.Duration) error {
	if limit := fsm.DurationOf(config.MaxLifetime); d <= 0 || d > limit {
		return refuse(Invalid, "%s must be more than zero and at most %v", field, spelled(limit))
	}
	return nil
}

// checkWindow refuses swapped bounds, which would match nothing in silence.
func checkWindow(s fsm.Selector) error {
	if s.CreatedTo != 0 && s.CreatedFrom > s.CreatedTo {
		return refuse(Invalid, "created_from must not be after created_to")
	}
	return nil
}

// scopeSet checks a session's scopes, and returns them sorted without repeats.
func scopeSet(scopes []string) ([]string, error) {
	for _, scope := range scopes {
		if err := checkText("each of scopes", scope); err != nil {
			return nil, err
		}
		if strings.ContainsFunc(scope, unicode.IsSpace) {
			return nil, refuse(Invalid, "scopes must list each scope by itself, but %q holds a space", scope)
		}
	}
	scopes = slices.Clone(scopes)
	slices.Sort(scopes)
	if scopes = slices.Compact(scopes); len(scopes) > maxScopes {
		return nil, refuse(Invalid, "scopes must list at most %d, not %d", maxScopes, len(scopes))
	}
	return scopes, nil
}

// firstMissing returns the first of wanted that is not in granted.
func firstMissing(wanted, granted []string) (scope string, found bool) {
	for _, scope := range wanted {
		if !slices.Contains(granted, scope) {
			return scope, true
		}
	}
	return "", false
}

// span converts a duration of the configuration to one of the state machine.
func span(d config.Duration) fsm.Duration { return fsm.DurationOf(d.Std()) }

// spelled writes a duration for a message, as the configuration does.
func spelled(d fsm.Duration) string { return config.Duration(d.Std()).String() }
