package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/manual"
)

// This covers the commands that no test can paste: those in a sentence, and in blocks that need other machines.
func TestTheManualsCommandsAndFlagsExist(t *testing.T) {
	commandLine := regexp.MustCompile("(?m)(?:^|`|\\$\\(|-- |^  )dsm ([a-z][^`|#)\n]*)")
	found := 0
	for _, page := range manual.Pages(t, "../..") {
		for _, m := range commandLine.FindAllStringSubmatch(page.Text, -1) {
			found++
			if err := checkCommandLine(strings.Fields(m[1])); err != nil {
				t.Errorf("%s: dsm %s: %v", page.Name, m[1], err)
			}
		}
	}
	if found < 50 {
		t.Errorf("found only %d commands", found)
	}
	for _, wrong := range []string{"statuses", "member kick a", "status --patience 1m"} {
		if checkCommandLine(strings.Fields(wrong)) == nil {
			t.Errorf("dsm %s passes", wrong)
		}
	}
}

func checkCommandLine(words []string) error {
	root := rootCommand()
	root.InitDefaultCompletionCmd()
	cmd, rest, err := root.Find(words)
	if err != nil {
		return err
	}
	if cmd.HasSubCommands() && len(rest) > 0 {
		return fmt.Errorf("there is no command %s", rest[0])
	}
	for _, word := range rest {
		name, isFlag := strings.CutPrefix(word, "--")
		if name, _, _ = strings.Cut(name, "="); isFlag && name != "help" && cmd.Flag(name) == nil {
			return fmt.Errorf("there is no flag %s", word)
		}
	}
	return nil
}
