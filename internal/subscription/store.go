package subscription

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
)

// Errors of a Store. Their wrapped text is fit to show to an API caller.
var (
	ErrNotFound = errors.New("no such subscription")
	ErrTooMany  = errors.New("too many subscriptions")
	// ErrOldCursor means that a cursor is from before a restore or a recovery.
	ErrOldCursor = errors.New("the cursor is from before a restore or a recovery")
	// ErrFutureCursor means that a cursor lies past the end of the realm's feed.
	ErrFutureCursor = errors.New("the cursor is not one of this realm's feed")
)

// Cluster is what a Store needs of its node.
type Cluster interface {
	State() *fsm.Machine
	Now() fsm.Time
	Barrier(context.Context) error
	Submit(context.Context, fsm.Command) (fsm.Outcome, error)
}

// A Store reads and changes subscriptions on any node. Its reads reflect every
// change that was answered before they began.
type Store struct {
	cluster Cluster
	config  func() *config.Config
}

// NewStore returns a Store.
func NewStore(cluster Cluster, cfg func() *config.Config) *Store {
	return &Store{cluster: cluster, config: cfg}
}

// Get returns one subscription.
func (s *Store) Get(ctx context.Context, key fsm.SubscriptionKey) (Status, error) {
	if err := s.cluster.Barrier(ctx); err != nil {
		return Status{}, err
	}
	stored, ok := s.cluster.State().Subscription(key)
	if !ok {
		return Status{}, ErrNotFound
	}
	return StatusOf(s.cluster.State(), stored), nil
}

// List returns, in key order, the first limit subscriptions that keep accepts,
// and whether there are more.
func (s *Store) List(ctx context.Context, limit int, keep func(fsm.SubscriptionKey) bool) (page []Status, more bool, err error) {
	if err := s.cluster.Barrier(ctx); err != nil {
		return nil, false, err
	}
	for _, stored := range s.cluster.State().Subscriptions() {
		if !keep(stored.SubscriptionKey) {
			continue
		}
		if len(page) == limit {
			return page, true, nil
		}
		page = append(page, StatusOf(s.cluster.State(), stored))
	}
	return page, false, nil
}

// Draft is a subscription being created or changed. It starts as the stored one.
type Draft struct {
	Subscription
	Exists bool
	// Restart moves the cursor to After or, if that is zero, to the present. A
	// new subscription always starts so.
	Restart bool
	After   fsm.Cursor

	sealer keys.Sealer
}

// SetAuthorization sets the Authorization header of deliveries; "" is none.
func (d *Draft) SetAuthorization(header string) {
	d.Spec.SealedAuthorization = nil
	if header != "" {
		d.Spec.SealedAuthorization = d.sealer.Seal([]byte(header), label(d.SubscriptionKey))
	}
}

func label(key fsm.SubscriptionKey) string {
	return "authorization\x00" + key.Realm + "\x00" + key.Owner + "\x00" + key.Name
}

func (s *Store) sealer() keys.Sealer { return keys.NewSealer(s.config().Cluster.Secrets()) }

// Authorization returns the Authorization header of sub's deliveries, or "".
func (s *Store) Authorization(sub *Subscription) (string, error) {
	if sub.Spec.SealedAuthorization == nil {
		return "", nil
	}
	header, err := s.sealer().Open(sub.Spec.SealedAuthorization, label(sub.SubscriptionKey))
	if err != nil {
		return "", fmt.Errorf("authorization_header: %w", err)
	}
	return string(header), nil
}

// Update commits what edit makes of a subscription, renews the subscription
// lease, and returns the result. It calls edit again if another change came first.
func (s *Store) Update(ctx context.Context, key fsm.SubscriptionKey, edit func(*Draft) error) (result Status, created bool, err error) {
	for start := time.Now(); time.Since(start) < clusterapi.RequestLimit; {
		if err := s.cluster.Barrier(ctx); err != nil {
			return Status{}, false, err
		}
		put, err := s.draft(key, edit)
		if err != nil {
			return Status{}, false, err
		}
		out, err := s.cluster.Submit(ctx, put)
		if err != nil {
			return Status{}, false, err
		}
		switch out.Code {
		case fsm.OK, fsm.Created:
			result, err := s.Get(ctx, key)
			if errors.Is(err, clusterapi.ErrUnavailable) {
				err = fmt.Errorf("%w: the change was committed, but this node cannot read it back", clusterapi.ErrOutcomeUnknown)
			}
			return result, out.Code == fsm.Created, err
		case fsm.LimitReached:
			return Status{}, false, fmt.Errorf("%w: a client may have %d (webhooks.max_subscriptions); delete one first", ErrTooMany, put.Limit)
		case fsm.Resync:
			return Status{}, false, ErrOldCursor
		case fsm.NotFound:
			return Status{}, false, ErrFutureCursor
		}
	}
	return Status{}, false, fmt.Errorf("%w: other requests keep changing this subscription", clusterapi.ErrUnavailable)
}

func (s *Store) draft(key fsm.SubscriptionKey, edit func(*Draft) error) (fsm.PutSubscription, error) {
	d := Draft{sealer: s.sealer()}
	var stored fsm.Subscription
	if stored, d.Exists = s.cluster.State().Subscription(key); d.Exists {
		var err error
		if d.Subscription, err = Decode(stored); err != nil {
			return fsm.PutSubscription{}, err
		}
	}
	d.SubscriptionKey = key
	d.Spec.Stream.Verifications = d.Unverified()
	wanted := d.Spec.Wanted()
	if err := edit(&d); err != nil {
		return fsm.PutSubscription{}, err
	}
	return fsm.PutSubscription{
		SubscriptionKey: key,
		IfVersion:       stored.Version,
		SpecData:        encode(d.Spec),
		Lease:           d.Lease,
		// What happened while a subscription wanted nothing is not owed to it.
		Restart: d.Restart || !wanted.Any() && d.Spec.Wanted().Any(),
		After:   d.After,
		Limit:   s.config().Webhooks.MaxSubscriptions,
	}, nil
}

// Delete ends a subscription, or the warning that it was lost.
func (s *Store) Delete(ctx context.Context, key fsm.SubscriptionKey) error {
	lost := slices.ContainsFunc(s.cluster.State().SubscriptionLosses(), func(l fsm.SubscriptionLoss) bool { return l.SubscriptionKey == key })
	out, err := s.cluster.Submit(ctx, fsm.DeleteSubscription{SubscriptionKey: key})
	if err == nil && out.Code != fsm.OK && !lost {
		return ErrNotFound
	}
	return err
}

// RenewalSlack is how long a renewal of a subscription lease may be put off, so that
// renewals do not fill the log.
func RenewalSlack(lease fsm.Duration) time.Duration { return min(lease.Std()/8, time.Minute) }

// Renew restarts the subscription lease, unless that was done a moment ago.
func (s *Store) Renew(ctx context.Context, sub *Subscription) error {
	if (sub.Lease - sub.ExpiresAt.Sub(s.cluster.Now())).Std() < RenewalSlack(sub.Lease) {
		return nil
	}
	_, err := s.cluster.Submit(ctx, fsm.AdvanceSubscription{
		SubscriptionKey: sub.SubscriptionKey, Generation: sub.Generation, Cursor: sub.Cursor, Renew: true,
	})
	return err
}

// Reseal moves the subscriptions' secrets to the current cluster secret.
func (s *Store) Reseal(ctx context.Context) error {
	sealer := s.sealer()
	var firstErr error
	for _, stored := range s.cluster.State().Subscriptions() {
		sub, err := Decode(stored)
		if err != nil {
			continue // its status says so
		}
		var moved bool
		if sub.Spec.SealedAuthorization, moved = sealer.Reseal(sub.Spec.SealedAuthorization, label(sub.SubscriptionKey)); moved {
			_, err := s.cluster.Submit(ctx, fsm.PutSubscription{
				SubscriptionKey: sub.SubscriptionKey, IfVersion: sub.Version, SpecData: encode(sub.Spec),
			})
			firstErr = cmp.Or(firstErr, err)
		}
	}
	return firstErr
}
