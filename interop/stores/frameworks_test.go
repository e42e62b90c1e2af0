package stores

import (
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// All share one cluster, whose leader is killed at the end.
func TestFrameworks(t *testing.T) {
	var clients []string
	for _, f := range frameworks() {
		clients = append(clients, f.name, f.name+"-hidden")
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
		if f.hidesLinks {
			t.Run(f.name+"-hidden", func(t *testing.T) { s.hiddenLinksNeedTheGuard(t, f) })
		}
	}
	t.Run("LeaderKill", func(t *testing.T) { s.aLeaderKillLogsNobodyOut(t, shops) })
}

func (s *site) hiddenLinksNeedTheGuard(t *testing.T, f framework) {
	client := f.name + "-hidden"
	bare, guarded := s.startShop(t, f, client, "HIDE_LINKS=1"), s.startShop(t, f, client, "HIDE_LINKS=1", "GUARD=1")
	bare.awaitServers(t)
	guarded.awaitServers(t)

	v := bare.newVisitor(t)
	v.revoke()
	v.expect(v.user, "tea") // the danger is real
	guarded.everyEndIsFinal(t)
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
