package config

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Source is where a configuration comes from. Flags win over the environment,
// and the environment over the file.
type Source struct {
	File  string   // empty: none
	Env   []string // as os.Environ returns it
	Flags []Override
	// Overlay names a second file, which wins over all the rest. Its clients are
	// added to those of File. It is shared by several nodes, so it may not say
	// where one runs or which cluster it joins.
	Overlay string
}

// Override sets one key from outside the file.
type Override struct {
	Key    string // such as "node.data_dir"
	Value  string
	Origin string // what to blame in an error, such as "--data-dir"
}

// Load reads and checks a configuration. Its error has one line for each fault.
// Relative paths in the file are taken from the file's directory.
func Load(src Source) (*Config, error) {
	var text []byte
	if src.File != "" {
		var err error
		if text, err = ReadTextFile(src.File); err != nil {
			return nil, fmt.Errorf("config file: %w", err)
		}
	}
	return load(src, text)
}

// Parse is Load for the text of a file alone.
func Parse(text []byte) (*Config, error) { return load(Source{}, decodeText(text)) }

func load(src Source, text []byte) (*Config, error) {
	l := &loader{file: src.File, origins: make(map[string]origin)}
	root, err := parseYAML(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", l.fileName(), err)
	}
	c := Default()
	top := reflect.ValueOf(c).Elem()
	if root != nil {
		l.decode(root, top, "")
	}
	l.applyEnv(top, src.Env)
	for _, o := range src.Flags {
		l.override(top, o)
	}
	if src.Overlay != "" {
		if err := l.overlay(c, src.Overlay); err != nil {
			return nil, err
		}
	}
	// Each step would repeat the faults of the one before in other words.
	for _, step := range []func(*Config){l.complete, l.validate} {
		if len(l.faults) == 0 {
			step(c)
		}
	}
	if len(l.faults) > 0 {
		return nil, errors.Join(l.faults...)
	}
	return c, nil
}

// parseYAML returns the one document in text, or nil if there is none.
func parseYAML(text []byte) (*yaml.Node, error) {
	if err := checkUTF8(text); err != nil {
		return nil, err
	}
	if json.Valid(text) {
		text = jsonAsYAML(text)
	}
	var root *yaml.Node
	for dec := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		switch err := dec.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
		case root != nil:
			return nil, fmt.Errorf("line %d: a second document begins; the file must hold one", doc.Line)
		default:
			root = doc.Content[0]
		}
	}
}

func syntaxError(text []byte, err error) error {
	reason := strings.TrimPrefix(err.Error(), "yaml: ")
	if strings.HasPrefix(reason, "unknown anchor") {
		// The library quotes the value, which may be a secret.
		reason = "a value begins with * but names no anchor; put it in quotes"
	} else if bytes.Contains(text, []byte("\n\t")) {
		reason += " (indent with spaces, not tabs)"
	} else if bytes.ContainsRune(text, '\u00a0') {
		reason += " (it has no-break spaces, as text copied from a web page does)"
	}
	return errors.New("not valid YAML: " + reason)
}

// loader gathers the faults of one load.
type loader struct {
	file    string
	reading string            // the overlay, while that is decoded
	origins map[string]origin // by key
	faults  []error
	visited int // nodes decoded, which aliases could multiply without bound
}

// origin is where a key got its value: a line of the file, or a variable or flag.
type origin struct {
	overlay  string // the file of the line, if it is the overlay
	line     int
	override string
}

const maxFaults = 20

// failf records a fault of a key, blaming the nearest place that is known.
func (l *loader) failf(key, format string, args ...any) {
	if len(l.faults) == maxFaults {
		return
	}
	o := l.nearestOrigin(key)
	where := cmp.Or(o.override, o.overlay, l.reading, l.fileName())
	if o.line > 0 {
		where += fmt.Sprintf(":%d", o.line)
	}
	if key != "" {
		where += ": " + printable(key)
	}
	l.faults = append(l.faults, fmt.Errorf("%s: %w", where, fmt.Errorf(format, args...)))
}

// nearestOrigin returns the origin of key, or else of the nearest section around it.
func (l *loader) nearestOrigin(key string) origin {
	for ; key != ""; key = key[:max(strings.LastIndex(key, "."), 0)] {
		if o, ok := l.origins[key]; ok {
			return o
		}
	}
	return origin{}
}

func (l *loader) fileName() string {
	if l.file == "" {
		return "config"
	}
	return l.file
}

func (l *loader) isSet(key string) bool {
	_, ok := l.origins[key]
	return ok
}

func (l *loader) isOverridden(key string) bool { return l.origins[key].override != "" }

// anchor makes a path from the file independent of the working directory.
func (l *loader) anchor(key string, path *string) {
	if *path != "" && !filepath.IsAbs(*path) && !l.isOverridden(key) {
		*path = filepath.Join(filepath.Dir(cmp.Or(l.nearestOrigin(key).overlay, l.file)), *path)
	}
}

// RealmsDigest is equal on nodes whose realms mean the same, wherever they keep
// their files. Nodes of format 1 compare it, so a key that they lack must leave it
// as it is while unset: give the field the tag json:",omitzero".
func (c *Config) RealmsDigest() string {
	realms := make(map[string]Realm, len(c.Realms))
	for name, r := range c.Realms {
		bare := Realm{Policies: r.Policies, Quota: r.Quota, Logout: Logout{Issuer: r.Logout.Issuer, KeyID: r.Logout.KeyID}}
		for _, client := range r.Clients {
			client.SecretFile = ""
			bare.Clients = append(bare.Clients, client)
		}
		for _, issuer := range r.Issuers {
			issuer.CAFile = ""
			if issuer.Introspection != nil {
				introspection := *issuer.Introspection
				introspection.ClientSecretFile = ""
				issuer.Introspection = &introspection
			}
			bare.Issuers = append(bare.Issuers, issuer)
		}
		realms[name] = bare
	}
	hash := sha256.New()
	_ = json.NewEncoder(hash).Encode(realms) // plain data into a hash cannot fail
	return hex.EncodeToString(hash.Sum(nil)[:6])
}
