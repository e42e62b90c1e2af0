package compat

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestReleasedCommandsAndFlagsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, flagBreaks(t, r, today(t))) })
}

func flagBreaks(t *testing.T, r release, now tree) (breaks []string) {
	before, after := commandLine{}, commandLine{}
	before.read(t, r.binary(t))
	after.read(t, now.binary(t))
	if before["dsm session revoke --yes"].short != "y" {
		t.Fatalf("the release's help was not understood: %v", before)
	}
	for _, name := range slices.Sorted(maps.Keys(before)) {
		old := before[name]
		switch current, exists := after[name]; {
		case !exists:
			breaks = append(breaks, name+" is gone")
		case old.short != "" && current.short != old.short:
			breaks = append(breaks, fmt.Sprintf("%s has lost -%s", name, old.short))
		case current.value != old.value:
			breaks = append(breaks, fmt.Sprintf("%s took %q and takes %q", name, old.value, current.value))
		case current.preset != old.preset:
			breaks = append(breaks, fmt.Sprintf("%s had the default %q and has %q", name, old.preset, current.preset))
		}
	}
	return breaks
}

// A commandLine is what a binary's help offers, under names such as "dsm session"
// and "dsm session revoke --yes". A command's entry is zero.
type commandLine map[string]flagForm

type flagForm struct {
	short  string
	value  string // the kind of value that it takes; empty for a switch
	preset string // its default, unless that is zero or described in words
}

var (
	flagLine    = regexp.MustCompile(`^ +(?:-(\w), )?--([\w-]+)(?: (\S+))?  `)
	flagDefault = regexp.MustCompile(`\(default (\S+)\)$`)
	commandItem = regexp.MustCompile(`^  ([a-z][\w-]*) `)
)

// read adds a command, its flags and its subcommands.
func (c commandLine) read(t *testing.T, binary string, path ...string) {
	name := strings.Join(append([]string{"dsm"}, path...), " ")
	c[name] = flagForm{}
	_, help, _ := strings.Cut(run(t, ".", binary, append(slices.Clone(path), "--help")...), "\nUsage:\n")
	heading := "Usage:"
	for line := range strings.SplitSeq(help, "\n") {
		flag, subcommand := flagLine.FindStringSubmatch(line), commandItem.FindStringSubmatch(line)
		switch {
		case strings.HasSuffix(line, ":") && !strings.HasPrefix(line, " "):
			heading = line
		case heading == "Usage:" || heading == "Examples:" || heading == "Aliases:":
		case flag != nil:
			form := flagForm{short: flag[1], value: flag[3]}
			if preset := flagDefault.FindStringSubmatch(line); preset != nil {
				form.preset = preset[1]
			}
			c[name+" --"+flag[2]] = form
		case subcommand != nil && !strings.HasSuffix(heading, "Flags:"):
			c.read(t, binary, append(slices.Clone(path), subcommand[1])...)
		}
	}
}
