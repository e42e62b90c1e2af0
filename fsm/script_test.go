package fsm_test

import (
	"cmp"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// TestScripts runs the files in testdata/scripts. A line that starts with "> " is
// a step, and the indented lines below it are its answer, which -rewrite fills
// in. Times are written as offsets from the start of the script.
//
// Each step also runs on a machine just restored from a snapshot, which must give
// the same answer and reach the same state.
func TestScripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/scripts/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %d scripts: %v", len(paths), err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			script, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			fresh := runScript(t, string(script))
			got, want := strings.Split(fresh+"<end>", "\n"), strings.Split(string(golden(t, path, []byte(fresh)))+"<end>", "\n")
			for i := range min(len(got), len(want)) {
				if got[i] != want[i] {
					t.Fatalf("%s:%d:\n got %s\nwant %s", path, i+1, got[i], want[i])
				}
			}
		})
	}
}

func runScript(t *testing.T, script string) string {
	var out strings.Builder
	d := newDriver(t)
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, "    ") {
			continue
		}
		out.WriteString(line)
		text, isStep := strings.CutPrefix(line, "> ")
		if !isStep {
			continue
		}
		twin := d.restored()
		answer := runStep(d, text)
		if other := runStep(twin, text); other != answer || twin.Hash() != d.Hash() {
			t.Fatalf("%sa restored machine diverged, answering %q for %q", line, other, answer)
		}
		for line := range strings.Lines(answer) {
			out.WriteString("    " + strings.TrimSpace(line) + "\n")
		}
	}
	return out.String()
}

// A step is a verb, an argument, and options in the form name or name=value.
type step struct {
	tb        testing.TB
	verb, arg string
	options   map[string]string
	unused    map[string]bool
}

func runStep(d *driver, text string) string {
	words := append(strings.Fields(text), "")
	s := &step{tb: d.tb, verb: words[0], options: map[string]string{}, unused: map[string]bool{}}
	if words = words[1:]; !strings.Contains(words[0], "=") {
		s.arg, words = words[0], words[1:]
	}
	for _, word := range words {
		if name, value, _ := strings.Cut(word, "="); name != "" {
			s.options[name], s.unused[name] = value, true
		}
	}
	answer := s.run(d)
	if len(s.unused) > 0 {
		d.tb.Fatalf("%sunknown options %v", text, s.unused)
	}
	return answer
}

func (s *step) has(name string) bool {
	delete(s.unused, name)
	_, ok := s.options[name]
	return ok
}

func (s *step) text(name string) string {
	delete(s.unused, name)
	return s.options[name]
}

func (s *step) list(name string) []string {
	return strings.FieldsFunc(s.text(name), func(r rune) bool { return r == ',' })
}

func (s *step) number(name string) int {
	n, err := strconv.Atoi(cmp.Or(s.text(name), "0"))
	if err != nil {
		s.tb.Fatal(err)
	}
	return n
}

func (s *step) parseDuration(text string) fsm.Duration {
	d, err := time.ParseDuration(cmp.Or(text, "0"))
	if err != nil {
		s.tb.Fatal(err)
	}
	return fsm.DurationOf(d)
}

func (s *step) duration(name string) fsm.Duration { return s.parseDuration(s.text(name)) }

func (s *step) time(name string) fsm.Time {
	if !s.has(name) {
		return 0
	}
	return start.Add(s.duration(name))
}

func (s *step) realm() string { return cmp.Or(s.text("realm"), realm) }
func (s *step) key() fsm.Key  { return fsm.Key{Realm: s.realm(), ID: s.arg} }

// token reads an option in the form family.secret.
func (s *step) token(name string) (family, secret fsm.Digest) {
	f, sec, _ := strings.Cut(s.text(name), ".")
	return digestOf(f), digestOf(sec)
}
