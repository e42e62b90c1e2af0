package config

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func TestReloadKeepsWhatNeedsARestart(t *testing.T) {
	running := mustParse(t, typical)
	edits := strings.NewReplacer("8h", "9h", "expect: 3", "expect: 5", "./data", "./other", "dsm.example/", "new.example")
	merged, ignored := running.Reloaded(mustParse(t, edits.Replace(typical)))
	equal(t, "ignored keys", fmt.Sprint(ignored), "[node.data_dir cluster.expect public_url]")
	equal(t, "node", merged.Node, running.Node)
	equal(t, "public URL", merged.PublicURL, running.PublicURL)
	equal(t, "new policy", merged.Realms["default"].Policies["bank"].MaxLifetime.String(), "9h")
	equal(t, "old policy", running.Realms["default"].Policies["bank"].MaxLifetime.String(), "8h")
}

func TestManualNamesEveryKeyAndItsExampleLoads(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	var walk func(reflect.Type)
	walk = func(typ reflect.Type) {
		for typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Map || typ.Kind() == reflect.Slice {
			typ = typ.Elem()
		}
		if !isSection(typ) {
			return
		}
		for f := range typ.Fields() {
			if key := f.Tag.Get("yaml"); key != "-" {
				if !regexp.MustCompile("[`.]" + key + "[`.]").Match(manual) {
					t.Errorf("the manual leaves out %s of %s", key, typ.Name())
				}
				walk(f.Type)
			}
		}
	}
	walk(reflect.TypeFor[Config]())

	dir := t.TempDir()
	writeFile(t, dir, "cluster.secret", testSecret)
	writeFile(t, dir, "login.secret", testSecret)
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(manual)[1]
	if _, err := Load(Source{File: writeFile(t, dir, "dsm.yaml", string(example))}); err != nil {
		t.Error(err)
	}
}
