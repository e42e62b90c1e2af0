package webhook

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	// A client's latest keptTokens are returned again as they are for tokenReuse.
	keptTokens = 4 * maxPolled
	tokenReuse = time.Minute
	// maxStreams bounds the streams that a client's polledTokens remembers.
	maxStreams = 1024
)

var errTooManyRepeats = fmt.Errorf("%w: this client asks for the same events too often; acknowledge them", clusterapi.ErrUnavailable)

// polledTokens remembers what one client's polls have been given, so that
// asking again without acknowledging costs no signatures.
type polledTokens struct {
	mu       sync.Mutex
	tokens   map[string]polledToken // by jti
	furthest map[string]uint64      // by stream: the feed position of the last event signed
}

type polledToken struct {
	text   string
	signed time.Time
	terms  signingTerms
}

// signingTerms is what a token depends on besides its notice. One signed by a
// key that has been withdrawn would be refused for good.
type signingTerms struct {
	config                *config.Config
	keyRing, subscription uint64 // their versions
}

// lookUp returns a token that is still good or, if there is none, whether n was signed before.
func (p *polledTokens) lookUp(stream, jti string, n *notice, terms signingTerms) (text string, repeat bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.tokens[jti]; t.terms == terms && time.Since(t.signed) < tokenReuse {
		return t.text, false
	}
	position := n.event.Cursor.Position
	return "", position != 0 && position <= p.furthest[stream]
}

func (p *polledTokens) keep(stream, jti string, n *notice, t polledToken) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.tokens == nil || len(p.tokens) >= keptTokens {
		p.tokens = map[string]polledToken{}
	}
	if p.furthest == nil || len(p.furthest) >= maxStreams {
		p.furthest = map[string]uint64{}
	}
	p.tokens[jti], p.furthest[stream] = t, max(p.furthest[stream], n.event.Cursor.Position)
}

// answer returns the first limit notices, or as many as the client's budget allows.
func (d *Dispatcher) answer(ctx context.Context, sub *subscription.Subscription, notices []notice, limit int, more bool) (subscription.Polled, error) {
	ctx, cancel := context.WithTimeout(ctx, clusterapi.RequestLimit)
	defer cancel()
	polled := subscription.Polled{Tokens: map[string]string{}}
	for _, n := range notices[:min(limit, len(notices))] {
		jti := n.jti(sub)
		token, err := inTurn(ctx, d.budgets, sub.SubscriptionKey, func() (string, error) { return d.polledSET(ctx, sub, n, jti) })
		if err != nil && len(polled.Tokens) > 0 {
			break
		} else if errors.Is(err, context.DeadlineExceeded) {
			return subscription.Polled{}, errTooManyPolls
		} else if err != nil {
			return subscription.Polled{}, err
		}
		polled.Tokens[jti] = token
	}
	polled.More = more || len(notices) > len(polled.Tokens)
	return polled, nil
}

func (d *Dispatcher) polledSET(ctx context.Context, sub *subscription.Subscription, n notice, jti string) (string, error) {
	budget, terms := d.budgets.of(sub.SubscriptionKey), d.termsOf(&sub.Subscription)
	token, repeat := budget.polled.lookUp(sub.Name, jti, &n, terms)
	if token != "" {
		return token, nil
	}
	if repeat && !budget.repeats.Allow() {
		return "", errTooManyRepeats
	}
	token, err := d.mintSET(ctx, sub, n)
	if err == nil {
		budget.polled.keep(sub.Name, jti, &n, polledToken{text: token, signed: time.Now(), terms: terms})
	}
	return token, err
}

func (d *Dispatcher) termsOf(sub *fsm.Subscription) signingTerms {
	return signingTerms{config: d.config(), keyRing: d.cluster.State().KeyRing(sub.Realm).Version, subscription: sub.Version}
}
