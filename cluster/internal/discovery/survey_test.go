package discovery

import (
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
)

// serving returns a process that has answered, and whose name is its id's first letter.
func serving(id, addr, cluster string) contact {
	process := id + "@" + addr
	return contact{
		Peer:     gossip.Peer{Card: gossip.Card{ID: id, Name: id[:1], Addr: addr, Cluster: cluster}, Process: process},
		answered: true,
		says:     peer.Introduction{Process: process, Cluster: cluster, Stage: peer.Served, Serving: true, LastIndex: 9, Epoch: 1000, Age: time.Minute},
	}
}

func TestOfTwoTwinsExactlyOneGoesOn(t *testing.T) {
	var twins []peer.Introduction
	for stage := range peer.Served + 1 {
		for started := range int64(2) {
			for boot := range uint64(2) {
				twins = append(twins, peer.Introduction{Process: "p", Stage: stage, Started: started, Boot: boot})
			}
		}
	}
	for _, a := range twins {
		for _, b := range twins {
			if a.Boot != b.Boot && goesBefore(a, b) == goesBefore(b, a) {
				t.Errorf("%+v and %+v decide alike", a, b)
			}
			if a.Stage == peer.Served && b.Stage != peer.Served && goesBefore(b, a) {
				t.Errorf("%+v, which serves, gives way to %+v", a, b)
			}
		}
	}
}

func TestOnlyASecondClusterYields(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(self, other *peer.Introduction)
		yields bool
	}{
		"a wiped founder":                 {func(_, _ *peer.Introduction) {}, true},
		"its clock was far behind":        {func(_, other *peer.Introduction) { other.Epoch = 1 << 40 }, true},
		"it was restored or recovered":    {func(self, _ *peer.Introduction) { self.Epoch++ }, false},
		"the other is no older":           {func(self, other *peer.Introduction) { other.Age = self.Age }, false},
		"the other has no leader":         {func(_, other *peer.Introduction) { other.Serving = false }, false},
		"the other lacks a member's name": {func(_, other *peer.Introduction) { other.Members = nil }, false},
	} {
		self, other := serving("a2", "1", "second"), serving("b", "2", "older")
		other.says.Age, other.says.Members = time.Hour, []peer.ListedMember{{ID: "a1", Name: "a"}}
		tc.change(&self.says, &other.says)
		if w := (survey{self: self, others: []contact{other}}).olderCluster(1000); (w != nil) != tc.yields {
			t.Errorf("%s: the withdrawal is %v", name, w)
		}
	}
}

func TestARestartIsNeitherATwinNorANamesake(t *testing.T) {
	moved, crashed, wiped := serving("b", "3", "x"), serving("b", "2", "x"), serving("c1", "4", "x")
	crashed.answered, wiped.answered = false, false
	before := serving("a", "1", "x") // gossip still lists it, and its successor answers at its address
	self := before
	self.Process, self.says.Process = "a-later", "a-later"
	before.says = self.says
	s := survey{self: self, others: []contact{before, moved, crashed, wiped, serving("c2", "5", "x")}}
	keptOut := s.namesakes(consensus.Members{"a": true, "b": true, "c1": true}, nil)
	if warnings := s.warnings(); len(warnings) > 0 || len(keptOut) > 0 || s.earlierTwin() != nil {
		t.Fatalf("it warns of %q, keeps out %v, and withdraws with %v", warnings, keptOut, s.earlierTwin())
	}
}

func TestMembersRememberANamesakeOfAnOlderRelease(t *testing.T) {
	self, member, namesake := serving("a", "1", "x"), serving("b1", "2", "x"), serving("b2", "3", "x")
	self.says.Members, namesake.says = []peer.ListedMember{{ID: "b1", Name: "b"}}, peer.Introduction{}
	members := consensus.Members{"a": true, "b1": true}
	s := survey{self: self, others: []contact{member, namesake}}
	if warnings := s.warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], `both named "b"`) {
		t.Fatalf("the warnings are %q", warnings)
	}
	keptOut := s.namesakes(members, nil)

	s.others = []contact{namesake}
	if keptOut = s.namesakes(members, keptOut); keptOut["b2"] != "b1" {
		t.Fatalf("while the member restarts, it keeps out %v", keptOut)
	}
	s.self.says.Members = nil
	if keptOut = s.namesakes(consensus.Members{"a": true}, keptOut); len(keptOut) > 0 {
		t.Fatalf("after the member's removal, it keeps out %v", keptOut)
	}
}
