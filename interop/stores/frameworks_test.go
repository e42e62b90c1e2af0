package stores

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// All share one cluster, whose leader is killed at the end.
func TestFrameworks(t *testing.T) {
	var clients []string
	for _, f := range frameworks() {
		clients = append(clients, f.name, f.name+"-hidden", f.name+"-guarded")
	}
	s := startSite(t, clients)
	var shops []*shop
	for _, f := range frameworks() {
		shops = append(shops, s.startShop(t, f, f.name))
	}
	for _, p := range shops {
		p.awaitServers(t)
	}
	for _, p := range shops {
		t.Run(p.client, p.runScenario)
	}
	t.Run("scs", s.scsStoreFollowsItsLink)
	for _, f := range frameworks() {
		if f.hidingSetting != "" {
			t.Run(f.name+"-hidden", func(t *testing.T) { s.hiddenLinksNeedTheGuard(t, f) })
		}
	}
	t.Run("NoFalseWarning", func(t *testing.T) {
		for _, p := range shops {
			if warning := s.warningOf(t, p.client); warning != "" {
				t.Error(warning)
			}
		}
	})
	t.Run("LeaderKill", func(t *testing.T) { s.aLeaderKillLogsNobodyOut(t, shops) })
}

func (s *site) hiddenLinksNeedTheGuard(t *testing.T, f framework) {
	bare, guarded := s.startShop(t, f, f.name+"-hidden", "HIDE_LINKS=1"), s.startShop(t, f, f.name+"-guarded", "HIDE_LINKS=1", "GUARD=1")
	bare.awaitServers(t)
	guarded.awaitServers(t)

	v := bare.newVisitor(t)
	v.revoke()
	v.expect(v.user, "tea") // the danger is real
	testkit.Eventually(t, func() error {
		if warning := s.warningOf(t, bare.client); !strings.Contains(warning, f.hidingSetting) {
			return fmt.Errorf("the warning does not name %s: %q", f.hidingSetting, warning)
		}
		return nil
	})

	guarded.everyEndIsFinal(t)
	testkit.Eventually(t, func() error {
		if warning := s.warningOf(t, guarded.client); warning != "" {
			return errors.New(warning)
		}
		return nil
	})
}

// warningOf returns the line of "dsm status" that says that a client hides its links, if there is one.
func (s *site) warningOf(t *testing.T, client string) string {
	status := s.TryCLI("status")
	if !strings.Contains(status.Stdout, "leader") {
		t.Fatalf("no status: %+v", status)
	}
	for line := range strings.Lines(status.Stdout + status.Stderr) {
		if strings.Contains(line, strconv.Quote(client)) && strings.Contains(line, "hides its links") {
			return line
		}
	}
	return ""
}

// Each shop's first server loses its node. Its second serves a user all through the election.
func (s *site) aLeaderKillLogsNobodyOut(t *testing.T, shops []*shop) {
	idle, busy := make([]*visitor, len(shops)), make([]*visitor, len(shops))
	for i, p := range shops {
		idle[i], busy[i] = p.newVisitor(t), p.newVisitor(t)
	}
	doomed := s.Nodes[0]
	testkit.Eventually(t, func() error {
		if s.Leader() == doomed {
			return nil
		}
		return fmt.Errorf("the first node does not lead: %+v", s.TryCLI("leader", "transfer", doomed.Name))
	})
	s.awaitBalancer(t, true)

	var started, shoppers sync.WaitGroup
	stop, carts := make(chan struct{}), make([][]string, len(shops))
	stopShoppers := sync.OnceFunc(func() {
		close(stop)
		shoppers.Wait()
	})
	defer stopShoppers()
	for i, v := range busy {
		started.Add(1)
		shoppers.Go(func() { carts[i] = v.shopUntil(stop, sync.OnceFunc(started.Done)) })
	}
	started.Wait()
	doomed.Kill()
	s.Leader()
	s.awaitBalancer(t, false)
	stopShoppers()

	for i, v := range idle {
		busy[i].expect(busy[i].user, carts[i]...)
		v.expect(v.user, "tea")
		v.post(v.shop.first, "/add?item=jam")
		v.expect(v.user, "tea", "jam")
		v.revoke()
		v.expect("")
	}
}

// shopUntil adds to the cart and reads it back, calls onRound after each round, and
// returns the cart. A full cart is only read, since redistore keeps at most 4 KiB.
func (v *visitor) shopUntil(stop <-chan struct{}, onRound func()) (cart []string) {
	defer onRound()
	const fullCart = 500
	for cart = []string{"tea"}; ; onRound() {
		select {
		case <-stop:
			return cart
		default:
		}
		var err error
		if item := strconv.Itoa(len(cart)); len(cart) < fullCart {
			cart, err = append(cart, item), v.at(v.shop.second).Expect(200, "POST", "/add?item="+item, "")
		}
		if err == nil {
			err = v.check(v.shop.second, v.user, cart)
		}
		if err != nil {
			v.t.Errorf("%s: %v", v.shop.client, err)
			return cart
		}
	}
}
