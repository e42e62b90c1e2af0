package config

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

const envPrefix = "DSM_"

// override sets one key from a variable or a flag.
func (l *loader) override(top reflect.Value, o Override) {
	l.setPath(top, strings.Split(o.Key, "."), o.Value, o.Origin)
}

func (l *loader) setPath(v reflect.Value, path []string, value, blame string) {
	key := strings.Join(path, ".")
	for k := range l.origins {
		if strings.HasPrefix(k, key+".") {
			delete(l.origins, k) // the items of a list that is being replaced
		}
	}
	l.origins[key] = origin{override: blame}
	for _, name := range path {
		var err error
		if v, err = child(v, name); err != nil {
			l.failf(key, "%w", err)
			return
		}
	}
	if err := setText(v, strings.TrimSpace(value)); err != nil {
		l.failf(key, "%w", err)
	}
}

// applyEnv sets each key that has a variable. An empty variable counts as unset.
func (l *loader) applyEnv(top reflect.Value, env []string) {
	// A list grows at its end, so item 9 must come before item 10.
	env = slices.SortedFunc(slices.Values(env), func(a, b string) int {
		return cmp.Or(cmp.Compare(itemNumber(a), itemNumber(b)), cmp.Compare(a, b))
	})
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		rest, ours := strings.CutPrefix(name, envPrefix)
		if !ours || value == "" {
			continue
		}
		if path, ok := envPath(top, rest); ok {
			l.setPath(top, path, value, name)
		} else if isMisspelt(top.Type(), rest) {
			l.origins[name] = origin{override: "environment"}
			l.failf(name, "names no key of the configuration")
		}
	}
}

// itemNumber returns the first list index in a variable's name, or -1.
func itemNumber(entry string) int {
	name, _, _ := strings.Cut(entry, "=")
	for word := range strings.SplitSeq(name, "_") {
		if n, err := strconv.Atoi(word); err == nil {
			return n
		}
	}
	return -1
}

// isMisspelt reports whether a variable that names no key was meant to. The CLI
// has variables of its own, and Kubernetes adds some for each service named dsm-*.
func isMisspelt(top reflect.Type, name string) bool {
	if strings.Contains(name, "_PORT") || strings.Contains(name, "_SERVICE_") {
		return false
	}
	for f := range top.Fields() {
		if strings.HasPrefix(name, envName(f.Tag.Get("yaml"))+"_") {
			return true
		}
	}
	return false
}

func envName(key string) string {
	return strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(key))
}

// envPath finds the key below v that a variable's name spells. It changes nothing.
func envPath(v reflect.Value, name string) ([]string, bool) {
	for _, c := range envChildren(v, name) {
		rest, ok := strings.CutPrefix(name, envName(c.name))
		if !ok {
			continue
		}
		if rest == "" && !isSection(c.value.Type()) {
			return []string{c.name}, true
		}
		if rest, ok = strings.CutPrefix(rest, "_"); ok {
			if path, ok := envPath(c.value, rest); ok {
				return append([]string{c.name}, path...), true
			}
		}
	}
	return nil, false
}

type namedValue struct {
	name  string
	value reflect.Value
}

// envChildren lists the parts of v that name could begin with: first those that
// exist, then those that it would add.
func envChildren(v reflect.Value, name string) (children []namedValue) {
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v = reflect.New(v.Type().Elem())
		}
		v = v.Elem()
	}
	words := strings.Split(strings.ToLower(name), "_")
	switch {
	case v.Kind() == reflect.Map:
		for key, entry := range v.Seq2() {
			children = append(children, namedValue{key.String(), entry})
		}
		for i := 1; i < len(words); i++ {
			children = append(children, namedValue{strings.Join(words[:i], "_"), reflect.Zero(v.Type().Elem())})
		}
	case v.Kind() == reflect.Slice:
		if _, err := strconv.Atoi(words[0]); err == nil {
			children = append(children, namedValue{words[0], reflect.Zero(v.Type().Elem())})
		}
	case isSection(v.Type()):
		for f := range v.Type().Fields() {
			if tag := f.Tag.Get("yaml"); tag != "-" {
				children = append(children, namedValue{tag, v.FieldByIndex(f.Index)})
			}
		}
	}
	return children
}
