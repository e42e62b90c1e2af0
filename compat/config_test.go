package compat

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"go/types"
	"math/big"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestReleasedConfigKeysAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, configBreaks(t, r, today(t))) })
}

// configBreaks gives today's binary the release's config files, once it has
// made sure that the release accepts them and that they set all its keys.
func configBreaks(t *testing.T, r release, now tree) (breaks []string) {
	dir := folderWithSecrets(t)
	files, _ := filepath.Glob(filepath.Join(r.folder, "*.yaml")) // the pattern is well formed
	var documents []*yaml.Node
	for _, file := range files {
		text, name := readFile(t, file), filepath.Base(file)
		writeFile(t, filepath.Join(dir, name), text)
		run(t, dir, r.binary(t), "config", "check", name)
		if out, err := command(t, dir, now.binary(t), "config", "check", name).CombinedOutput(); err != nil {
			breaks = append(breaks, strings.Split(strings.TrimSpace(fmt.Sprintf("%s is refused (%v): %s", file, err, out)), "\n")...)
		}
		var document yaml.Node
		testkit.NoError(t, yaml.Unmarshal([]byte(text), &document))
		documents = append(documents, document.Content[0])
	}
	const pkg = module + "internal/config"
	if unset := unsetKeys("", r.load(t, pkg)[pkg].Scope().Lookup("Config").Type(), documents); len(unset) > 0 {
		t.Fatalf("no file in %s sets %s", r.folder, strings.Join(unset, ", "))
	}
	return breaks
}

func TestReleasedConfigDefaultsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, defaultBreaks(t, r, today(t))) })
}

// defaultBreaks compares what the two trees make of the keys that a config leaves out.
func defaultBreaks(t *testing.T, r release, now tree) (breaks []string) {
	before, after := r.defaults(t), now.defaults(t)
	if before["log.level"] != "info" {
		t.Fatalf("the release's defaults were not understood: %v", before)
	}
	delete(before, "cluster.max_format") // it is fsm.FormatVersion, which may rise
	for key, old := range before {
		if after[key] != old {
			breaks = append(breaks, fmt.Sprintf("%s had the default %q and has %q", key, old, after[key]))
		}
	}
	return breaks
}

// defaults runs testdata/defaults.go with the tree's package config.
func (tr tree) defaults(t *testing.T) map[string]string {
	program := tr.edited(t, tr.name, edit{file: "examples/defaults/main.go", new: readFile(t, "testdata/defaults.go")}).
		build(t, "./examples/defaults", "defaults")
	values := map[string]string{}
	for line := range strings.SplitSeq(run(t, ".", program), "\n") {
		key, value, _ := strings.Cut(line, "=")
		values[key] = value
	}
	return values
}

// unsetKeys lists the keys at or under key, whose type is t, that none of its values sets.
func unsetKeys(key string, t types.Type, values []*yaml.Node) (unset []string) {
	if len(values) == 0 {
		return []string{key}
	}
	var children []*yaml.Node
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		return unsetKeys(key, t.Elem(), values)
	case *types.Slice:
		for _, list := range values {
			children = append(children, list.Content...)
		}
		return unsetKeys(key+".*", t.Elem(), children)
	case *types.Map:
		return unsetKeys(key+".*", t.Elem(), valuesOf(values, func(string) bool { return true }))
	case *types.Struct:
		for i := range t.NumFields() {
			if name := reflect.StructTag(t.Tag(i)).Get("yaml"); name != "" && name != "-" {
				children = valuesOf(values, func(key string) bool { return key == name })
				unset = append(unset, unsetKeys(strings.TrimPrefix(key+"."+name, "."), t.Field(i).Type(), children)...)
			}
		}
	}
	return unset
}

func valuesOf(mappings []*yaml.Node, wanted func(key string) bool) (values []*yaml.Node) {
	for _, mapping := range mappings {
		for i := 0; i+1 < len(mapping.Content); i += 2 {
			if wanted(mapping.Content[i].Value) {
				values = append(values, mapping.Content[i+1])
			}
		}
	}
	return values
}

// folderWithSecrets makes the files that configs may name: secret.txt, cert.pem and key.pem.
func folderWithSecrets(t *testing.T) string {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testkit.NoError(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{"dsm.example"}, NotAfter: time.Now().AddDate(1, 0, 0)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	testkit.NoError(t, err)
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "secret.txt"), rand.Text()+rand.Text()+"\n")
	writeFile(t, filepath.Join(dir, "cert.pem"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	writeFile(t, filepath.Join(dir, "key.pem"), string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})))
	return dir
}
