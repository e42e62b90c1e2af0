package compat

import (
	"fmt"
	"go/types"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

// promised are the packages whose exported names outlive a release.
var promised = []string{module + "fsm", module + "cluster", module + "httpapi", module + "webhook", module + "client"}

func TestReleasedGoNamesAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, goBreaks(t, r, today(t))) })
}

func goBreaks(t *testing.T, r release, now tree) []string {
	before := r.load(t, promised...)
	p := programUsing(before)
	t.Logf("the program makes %d uses of the release", len(p.uses))
	return packageBreaks(p, before, now.load(t, slices.Collect(maps.Keys(p.imports))...))
}

func packageBreaks(p *program, before, after packageSet) []string {
	breaks := p.compile(after)
	var moved []string
	for old := range before.exported() {
		current, ok := after[old.Pkg().Path()].Scope().Lookup(old.Name()).(*types.TypeName)
		if !ok {
			continue
		}
		if current.IsAlias() {
			moved = append(moved, old.Name())
		}
		breaks = append(breaks, gainedMethods(old, current)...)
		breaks = append(breaks, changedJSONNames(old, current)...)
	}
	for path, old := range before {
		for _, change := range apidiff.Changes(old, after[path]).Changes {
			if message := old.Name() + "." + change.Message; !change.Compatible && !leftToProgram(message, moved) {
				breaks = append(breaks, message+" (apidiff)")
			}
		}
	}
	return breaks
}

var word = regexp.MustCompile(`\w+`)

// leftToProgram reports whether apidiff objects to something that is allowed:
// a type that moved behind an alias, a signature that needs an internal type, or
// a new value of mayRise. The program checks each of those by its own rule.
func leftToProgram(message string, moved []string) bool {
	if strings.HasPrefix(message, mayRise+": value changed") {
		return true
	}
	_, change, retyped := strings.Cut(message, ": changed from ")
	if !retyped {
		_, change, retyped = strings.Cut(message, ": no longer implements ")
	}
	return retyped && (isInternal(change) ||
		slices.ContainsFunc(word.FindAllString(change, -1), func(name string) bool { return slices.Contains(moved, name) }))
}

// gainedMethods finds what another module's implementation of an interface would lack.
func gainedMethods(old, current types.Object) (breaks []string) {
	before, wasInterface := old.Type().Underlying().(*types.Interface)
	after, isInterface := current.Type().Underlying().(*types.Interface)
	if !wasInterface || !isInterface {
		return nil
	}
	had, sealed := map[string]bool{}, false
	for method := range before.Methods() {
		had[method.Name()], sealed = true, sealed || !method.Exported()
	}
	for method := range after.Methods() {
		if !had[method.Name()] && (method.Exported() || !sealed) {
			breaks = append(breaks, fmt.Sprintf("%s must gain no method, and has gained %s", qualified(old), method.Name()))
		}
	}
	return breaks
}

// changedJSONNames finds the fields of a struct that are spelt differently on the wire.
func changedJSONNames(old, current types.Object) (breaks []string) {
	after := jsonNames(current.Type())
	for field, name := range jsonNames(old.Type()) {
		if now, exists := after[field]; exists && name != "" && now != name {
			breaks = append(breaks, fmt.Sprintf("%s.%s must stay %q in JSON, and is %q", qualified(old), field, name, now))
		}
	}
	return breaks
}

func jsonNames(t types.Type) map[string]string {
	names := map[string]string{}
	if s, ok := t.Underlying().(*types.Struct); ok {
		for i := range s.NumFields() {
			names[s.Field(i).Name()], _, _ = strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ",")
		}
	}
	return names
}
