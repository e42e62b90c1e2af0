package config

import (
	"encoding"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// The YAML library parses the file, but the tree is decoded here, so that each
// key keeps its line, an error never quotes a secret, and variables and flags
// are read by the same rules as the file.

const (
	maxNodes      = 2_000_000
	maxMergeDepth = 16
)

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// isAllowList reports whether key is a list that sets no limit if it is left out,
// and allows nothing if it is empty.
func isAllowList(key string) bool {
	return strings.HasSuffix(key, ".policies") || strings.HasSuffix(key, ".token_audiences") ||
		strings.HasSuffix(key, ".scopes") && strings.Contains(key, ".issuers")
}

func subkey(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}

// visit follows an alias. It returns nil once the file has proved too large.
func (l *loader) visit(n *yaml.Node) *yaml.Node {
	if l.visited++; l.visited >= maxNodes {
		if l.visited == maxNodes {
			l.failf("", "its aliases expand to too many values")
		}
		return nil
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func (l *loader) decode(n *yaml.Node, v reflect.Value, key string) {
	if n = l.visit(n); n == nil {
		return
	}
	switch {
	case isNull(n) && n.Value == "" && strings.HasSuffix(key, ".token_audiences"):
		// Deleting the last item of a list leaves this, and must not admit every audience.
		l.failf(key, "has no value; write [] to admit no access token, or remove the key to admit any")
	case isNull(n) && n.Value == "" && v.Kind() == reflect.Slice && isAllowList(key):
		// The same for the keys that files already have, which must go on loading.
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	case isNull(n):
		delete(l.origins, key)
	case !strings.HasPrefix(n.ShortTag(), "!!"):
		l.failf(key, "a value that begins with ! needs quotes")
	case isSection(v.Type()):
		l.decodeSection(n, v, key, 0)
	case n.Kind == yaml.ScalarNode:
		if err := setText(v, scalarText(n, v.Kind())); err != nil {
			l.failf(key, "%w", err)
		}
	case n.Kind == yaml.SequenceNode && v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
		for i, item := range n.Content {
			itemKey := subkey(key, strconv.Itoa(i))
			l.origins[itemKey] = origin{overlay: l.reading, line: item.Line}
			l.decode(item, v.Index(i), itemKey)
		}
	case n.Kind == yaml.SequenceNode && v.Type() == reflect.TypeFor[DeviceBinding]():
		for _, item := range n.Content {
			l.decode(item, v, key)
		}
	case v.Kind() == reflect.Slice:
		l.failf(key, "must be a list")
	default:
		l.failf(key, "must be a single value")
	}
}

// scalarText spells 2.0 and 6e1, as programs write them, plainly for a key that takes a number.
func scalarText(n *yaml.Node, target reflect.Kind) string {
	if n.ShortTag() == "!!float" && target != reflect.String && target != reflect.Slice {
		if number, err := strconv.ParseFloat(n.Value, 64); err == nil {
			return strconv.FormatFloat(number, 'f', -1, 64)
		}
	}
	return n.Value
}

// decodeSection fills a struct or a map. What "<<" merges in goes first, so
// that the section's own keys win.
func (l *loader) decodeSection(n *yaml.Node, v reflect.Value, key string, depth int) {
	if n.Kind != yaml.MappingNode || depth > maxMergeDepth {
		l.failf(key, "must hold keys with values, as in `name: value`")
		return
	}
	v = deref(v)
	for i := 0; i < len(n.Content); i += 2 {
		if n.Content[i].ShortTag() != "!!merge" {
			continue
		}
		sources := n.Content[i+1 : i+2]
		if sources[0].Kind == yaml.SequenceNode {
			sources = sources[0].Content
		}
		for j := len(sources) - 1; j >= 0; j-- {
			if source := l.visit(sources[j]); source != nil {
				l.decodeSection(source, v, key, depth+1)
			}
		}
	}
	lines := make(map[string]int)
	for i := 0; i < len(n.Content); i += 2 {
		name, value := n.Content[i], n.Content[i+1]
		if name.ShortTag() == "!!merge" {
			continue
		}
		childKey := subkey(key, name.Value)
		l.origins[childKey] = origin{overlay: l.reading, line: name.Line}
		if first, repeated := lines[name.Value]; repeated {
			l.failf(childKey, "is already set on line %d", first)
		} else if field, err := child(v, name.Value); err != nil {
			l.failf(childKey, "%w", err)
		} else {
			l.decode(value, field, childKey)
		}
		lines[name.Value] = name.Line
	}
}

// isSection reports whether values of type t are written as keys with values.
func isSection(t reflect.Type) bool {
	if reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return false
	}
	return t.Kind() == reflect.Struct || t.Kind() == reflect.Map || t.Kind() == reflect.Pointer
}

// deref returns what v points to, making it first if need be.
func deref(v reflect.Value) reflect.Value {
	if v.Kind() != reflect.Pointer {
		return v
	}
	if v.IsNil() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	return v.Elem()
}

// child returns the settable part of v that has the given name. It adds an
// entry to a map, and an item to the end of a list.
func child(v reflect.Value, name string) (reflect.Value, error) {
	switch v = deref(v); {
	case v.Kind() == reflect.Map:
		return mapEntry(v, name), nil
	case v.Kind() == reflect.Slice:
		i, err := strconv.Atoi(name)
		if err != nil || i < 0 || i > v.Len() {
			return v, fmt.Errorf("the list's items are numbered from 0, and the next is %d", v.Len())
		}
		if i == v.Len() {
			v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		}
		return v.Index(i), nil
	case !isSection(v.Type()):
		return v, errors.New("unknown key")
	}
	var known []string
	for f := range v.Type().Fields() {
		if tag := f.Tag.Get("yaml"); tag != "-" {
			if tag == name {
				return v.FieldByIndex(f.Index), nil
			}
			known = append(known, tag)
		}
	}
	return v, fmt.Errorf("unknown key; the keys here are %s", strings.Join(known, ", "))
}

func mapEntry(m reflect.Value, name string) reflect.Value {
	if m.IsNil() {
		m.Set(reflect.MakeMap(m.Type()))
	}
	entry := m.MapIndex(reflect.ValueOf(name))
	if !entry.IsValid() {
		entry = reflect.New(m.Type().Elem().Elem())
		if p, ok := entry.Interface().(*Policy); ok {
			*p = *NewPolicy(name)
		}
		m.SetMapIndex(reflect.ValueOf(name), entry)
	}
	return entry.Elem()
}

// setText sets a single value, or a list of them separated by commas or spaces.
func setText(v reflect.Value, text string) error {
	switch p := v.Addr().Interface().(type) {
	case *netip.Prefix:
		return parseNetwork(p, text)
	case encoding.TextUnmarshaler:
		return p.UnmarshalText([]byte(text))
	case *Secret:
		*p = Secret(strings.TrimSpace(text))
	case *string:
		*p = text
	case *bool:
		return parseBool(p, text)
	case *int, *uint64:
		n, err := strconv.ParseUint(text, 10, 31)
		if err != nil {
			return fmt.Errorf("%q is not a whole number from 0 to 2147483647", text)
		}
		v.Set(reflect.ValueOf(n).Convert(v.Type()))
	default:
		return setList(v, text)
	}
	return nil
}

func setList(v reflect.Value, text string) error {
	if v.Kind() != reflect.Slice {
		return errors.New("holds other keys, not a value")
	}
	if isSection(v.Type().Elem()) {
		return errors.New("must be a list")
	}
	if text == "[]" { // an empty variable would count as unset
		text = ""
	}
	items := strings.Fields(strings.ReplaceAll(text, ",", " "))
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if err := setText(v.Index(i), item); err != nil {
			return err
		}
	}
	return nil
}

func parseBool(b *bool, text string) error {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		*b = true
	case "false", "no", "off", "0":
		*b = false
	default:
		return fmt.Errorf("%q is neither true nor false", text)
	}
	return nil
}

// parseNetwork reads a CIDR prefix or a single address.
func parseNetwork(p *netip.Prefix, text string) error {
	if addr, err := netip.ParseAddr(text); err == nil {
		*p = netip.PrefixFrom(addr, addr.BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return fmt.Errorf("%q is not a network such as 10.0.0.0/8", text)
	}
	*p = prefix.Masked()
	return nil
}
