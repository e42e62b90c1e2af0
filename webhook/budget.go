package webhook

import (
	"context"
	"runtime"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/fair"
)

const (
	// What one client can have signed each second without any session having
	// ended, over all its subscriptions.
	heartbeatsEachSecond = 200
	repeatsEachSecond    = 25 // events that a poll has returned before

	// budgetIdle is how long an unused budget is kept. It is full again well before.
	budgetIdle = 2 * time.Minute
)

func ownerOf(key fsm.SubscriptionKey) fair.Caller {
	return fair.Caller{Realm: key.Realm, Client: key.Owner}
}

// budgets bounds what each client's subscriptions cost this node.
type budgets struct {
	signing *fair.Turns // one client signs on half the cores at most
	polls   *fair.Pool
	sockets *fair.Pool

	mu      sync.Mutex
	clients map[fair.Caller]*budget
	swept   time.Time
}

type budget struct {
	heartbeats, repeats *rate.Limiter
	polled              polledTokens
	used                time.Time // guarded by budgets.mu
}

func newBudgets(sockets *fair.Pool) *budgets {
	return &budgets{
		signing: fair.NewTurns(max(runtime.GOMAXPROCS(0)/2, 1)), polls: fair.NewPool(maxPolls), sockets: sockets,
		clients: map[fair.Caller]*budget{},
	}
}

// of returns the budget of a subscription's owner.
func (all *budgets) of(key fsm.SubscriptionKey) *budget {
	all.mu.Lock()
	defer all.mu.Unlock()
	now := time.Now()
	if now.Sub(all.swept) > budgetIdle {
		all.swept = now
		for client, b := range all.clients {
			if now.Sub(b.used) > budgetIdle {
				delete(all.clients, client)
			}
		}
	}
	b := all.clients[ownerOf(key)]
	if b == nil {
		b = &budget{
			heartbeats: rate.NewLimiter(heartbeatsEachSecond, heartbeatsEachSecond),
			repeats:    rate.NewLimiter(repeatsEachSecond, 2*maxPolled),
		}
		all.clients[ownerOf(key)] = b
	}
	b.used = now
	return b
}

// inTurn runs mint in one of the signing turns of a subscription's owner.
func inTurn[T any](ctx context.Context, all *budgets, key fsm.SubscriptionKey, mint func() (T, error)) (minted T, err error) {
	end, err := all.signing.Take(ctx, ownerOf(key))
	if err != nil {
		return minted, err
	}
	defer end()
	return mint()
}
