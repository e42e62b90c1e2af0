package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
)

const (
	// maxCookieBytes is within the 4,096 that every browser keeps. One over that is dropped in silence.
	maxCookieBytes = 4000
	// maxEpochBytes is the longest epoch, a number of 64 bits in hexadecimal.
	maxEpochBytes = 16
)

var (
	errNoSealKeys = errors.New("dsm: CacheConfig.SealKeys is empty")
	errOldNode    = fmt.Errorf("%w: a node's release is too old to tell what a seal with an identity needs; upgrade the cluster", ErrUnavailable)
)

// A seal is what a sealed value holds.
type seal struct {
	guarantee
	owner *owner // nil if it gives no identity
}

func (s seal) identity() Identity {
	who := Identity{ID: s.id, ExpiresAt: s.Expires}
	if s.owner != nil {
		who.Subject, who.Scopes = s.owner.subject, s.owner.scopes
	}
	return who
}

// Seal checks a session, and returns what is known of it as a value for a
// cookie. Any replica with the same SealKeys can then admit the session without
// a call, yet refuses it once it is revoked. The value is a credential. It cannot
// be altered, but it does not hide the id.
//
// An id is no secret, so this seal gives no identity. It cannot hold a session to its
// device either, and one under bind_device is [ErrInvalidRequest]. [Cache.SealGrant] does both.
func (c *Cache) Seal(ctx context.Context, id string) (string, error) {
	if len(c.sealKeys) == 0 {
		return "", errNoSealKeys
	}
	g, err := c.guarantee(ctx, id)
	if err != nil {
		return "", err
	}
	if g.device != "" && g.device != bindNothing {
		return "", fmt.Errorf("%w: the session has bind_device, which a seal of its id cannot keep; seal its grant", ErrInvalidRequest)
	}
	return c.sealKeys.seal(seal{guarantee: g}), nil
}

// SealGrant is like [Cache.Seal], but the value is encrypted, and also holds the
// session's token, subject and scopes, and its device under bind_device. It learns
// them by validating the grant, of which Token is enough unless the policy has
// access tokens, and fails like [Client.Validate]. A value of over 4,000 bytes is
// [ErrInvalidRequest].
func (c *Cache) SealGrant(ctx context.Context, grant Grant, from Device) (string, error) {
	s, err := c.sealOfGrant(ctx, grant, from)
	if err == nil {
		err = c.checkSize(s, 0)
	}
	if err != nil {
		return "", err
	}
	return c.sealKeys.seal(s), nil
}

func (c *Cache) sealOfGrant(ctx context.Context, grant Grant, from Device) (seal, error) {
	if len(c.sealKeys) == 0 {
		return seal{}, errNoSealKeys
	}
	// An access token alone, which is a JWT, must not buy a credential that outlasts it.
	if grant.Token == "" || strings.Contains(grant.Token, ".") {
		return seal{}, ErrInvalidToken
	}
	who, err := c.client.Validate(ctx, cmp.Or(grant.AccessToken, grant.Token), ValidateOptions{Device: from})
	if err != nil {
		return seal{}, err
	}
	g, err := c.guarantee(ctx, who.ID)
	state := settled
	if who.Subject == "" {
		state = bindable
	}
	switch {
	case err != nil:
		return seal{}, err
	case g.device == "":
		return seal{}, errOldNode
	case g.state != untold && g.state != state:
		return seal{}, ErrInvalidToken // a bind came between the two answers
	}
	g.state = state
	return seal{g, newOwner(grant.Token, who.Subject, who.Scopes, g.device, from)}, nil
}

// checkSize refuses a seal that, with so many bytes around it, would be too large for
// a cookie, now or once it has been renewed.
func (c *Cache) checkSize(s seal, around int) error {
	s.epoch = strings.Repeat("0", maxEpochBytes)
	if size := around + len(c.sealKeys.seal(s)); size > maxCookieBytes {
		return fmt.Errorf("%w: the cookie would have %d bytes, and may have %d; give the session fewer or shorter scopes", ErrInvalidRequest, size, maxCookieBytes)
	}
	return nil
}

// guarantee checks a session for a new seal. Memory will not do while the session can
// be bound: the caller may have just bound it, and would get a seal from before that.
func (c *Cache) guarantee(ctx context.Context, id string) (guarantee, error) {
	e, revoked := c.ledger.lookup(question{id: id}, now())
	if revoked {
		return guarantee{}, ErrRevoked
	}
	if e != nil {
		if g, ok := c.ledger.sealable(e); ok {
			return g, nil
		}
	}
	return c.ask(ctx, question{id: id})
}

// Open returns the id in a sealed value if the session is valid. It fails like
// [Cache.Check], or with [ErrInvalidToken] if the value is not authentic, is from before
// the session's bind, is of an earlier session with that id, or is tied to a device.
// A value whose guarantee has run out still works, at the cost of a call. While the
// session can be bound, it takes a call in every MaxStaleness.
func (c *Cache) Open(ctx context.Context, sealed string) (id string, err error) {
	who, err := c.OpenIdentity(ctx, sealed, Device{})
	return who.ID, err
}

// OpenIdentity is [Cache.Open] for a value that came from the given device. It also
// returns the subject and the scopes, if the value has them. CreatedAt is not set.
func (c *Cache) OpenIdentity(ctx context.Context, sealed string, from Device) (Identity, error) {
	s, _, err := c.unseal(sealed, func() Device { return from })
	if err == nil {
		s.guarantee, err = c.admitSealed(ctx, s.guarantee, false)
	}
	if err != nil {
		return Identity{}, err
	}
	return s.identity(), nil
}

// unseal authenticates a value and its device, and reports whether its key is an old
// one. The session has yet to be checked.
func (c *Cache) unseal(sealed string, from func() Device) (s seal, oldKey bool, err error) {
	if len(c.sealKeys) == 0 {
		return seal{}, false, errNoSealKeys
	}
	s, key, ok := c.sealKeys.open(sealed)
	if !ok || s.owner != nil && s.owner.bindDevice != bindNothing && !s.owner.admits(from()) {
		return seal{}, false, ErrInvalidToken
	}
	return s, key > 0, nil
}

// admitSealed is admit for the session that a sealed guarantee names. It returns what
// is known of the session now.
func (c *Cache) admitSealed(ctx context.Context, sealed guarantee, touch bool) (guarantee, error) {
	q, at := question{sealed.id, touch}, now()
	c.ledger.adopt(sealed, at)
	e, revoked := c.ledger.lookup(q, at)
	if revoked {
		return guarantee{}, ErrRevoked
	}
	known, vouched := c.ledger.vouch(sealed, at)
	if !vouched {
		// A check comes first, so that a seal which is refused is no activity.
		var err error
		if known, err = c.askAboutSealed(ctx, sealed, false); err != nil || !touch {
			return known, err
		}
		e, _ = c.ledger.lookup(q, now())
	}
	if e != nil && (!touch || c.reporter.enqueue(e)) {
		return known, nil
	}
	return c.askAboutSealed(ctx, sealed, touch)
}

func (c *Cache) askAboutSealed(ctx context.Context, sealed guarantee, touch bool) (guarantee, error) {
	known, err := c.ask(ctx, question{sealed.id, touch})
	if err == nil && !known.honours(sealed) {
		return guarantee{}, ErrInvalidToken
	}
	return known, err
}
