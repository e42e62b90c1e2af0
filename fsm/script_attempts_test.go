package fsm_test

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

// sendFrom sends commands in a batch that gives the node a read lease of 2 s.
func (s *step) sendFrom(d *driver, node string, commands ...fsm.Command) []fsm.Outcome {
	seq := d.Index() + 1
	return d.send(&fsm.Batch{
		Node: node, Boot: uint64(cmp.Or(s.number("boot"), 1)), Seq: seq, Floor: seq,
		Lease: 2 * second, Release: s.has("release"), Commands: commands,
	}).Outcomes
}

func (s *step) parseNumbers(texts ...string) (numbers []uint64) {
	for _, text := range texts {
		n, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			s.tb.Fatal(err)
		}
		numbers = append(numbers, n)
	}
	return numbers
}

// attempt sends the step's command as the attempt that try=node.number names.
func (s *step) attempt(d *driver) string {
	node, number, _ := strings.Cut(s.text("try"), ".")
	return showOutcome(s.sendFrom(d, node, fsm.Attempt{
		Number: s.parseNumbers(number)[0], Deadline: cmp.Or(s.time("deadline"), d.now.Add(5*second)),
		Since: s.time("since"), Command: s.command(),
	})[0])
}

func (s *step) claim(d *driver) string {
	node, number, _ := strings.Cut(s.arg, ".")
	return showOutcome(s.sendFrom(d, node, fsm.ClaimAttempt{Number: s.parseNumbers(number)[0]})[0])
}

func (s *step) report(d *driver) string {
	s.sendFrom(d, s.arg, fsm.ReportAttempts{
		Answered: s.parseNumbers(s.list("answered")...), Unanswered: s.parseNumbers(s.list("unanswered")...),
	})
	return ""
}
