package client

import "context"

// Revoke is [Client.Revoke], after which this cache refuses the session at once.
func (c *Cache) Revoke(ctx context.Context, id string, why Attribution) (Revocation, error) {
	result, err := c.client.Revoke(ctx, id, why)
	if err == nil {
		c.ledger.noteRevoked(id)
	}
	return result, err
}

// RevokeToken is [Client.RevokeToken], after which this cache refuses the session at once.
func (c *Cache) RevokeToken(ctx context.Context, token string, why Attribution) (Revocation, error) {
	id, result, err := c.client.revokeToken(ctx, token, why)
	if id == "" {
		return result, c.afterWrite(ctx, err)
	}
	c.ledger.noteRevoked(id) // a pending revocation is not in the feed yet
	return result, err
}

// RevokeAll is [Client.RevokeAll], after which this cache refuses the sessions at once.
func (c *Cache) RevokeAll(ctx context.Context, b BulkRevocation) (int, error) {
	n, err := c.client.RevokeAll(ctx, b)
	return n, c.afterWrite(ctx, err)
}

// RevokeSubject is [Client.RevokeSubject], after which this cache refuses the sessions at once.
func (c *Cache) RevokeSubject(ctx context.Context, subject string, b BulkRevocation) (int, error) {
	n, err := c.client.RevokeSubject(ctx, subject, b)
	return n, c.afterWrite(ctx, err)
}

// Erase is [Client.Erase], after which this cache refuses the subject's sessions at once.
func (c *Cache) Erase(ctx context.Context, subject string, why Attribution) (Erasure, error) {
	done, err := c.client.Erase(ctx, subject, why)
	return done, c.afterWrite(ctx, err)
}

// Replace is [Client.Replace], after which this cache refuses the old session at once.
func (c *Cache) Replace(ctx context.Context, token string, spec Spec, opts ReplaceOptions) (Grant, error) {
	grant, err := c.client.Replace(ctx, token, spec, opts)
	return grant, c.afterWrite(ctx, err)
}

// RedeemTicket is [Client.RedeemTicket], after which this cache refuses at once the
// sessions that the ticket revoked.
func (c *Cache) RedeemTicket(ctx context.Context, token, purpose string) (subject string, err error) {
	subject, err = c.client.RedeemTicket(ctx, token, purpose)
	return subject, c.afterWrite(ctx, err)
}

func (c *Cache) afterWrite(ctx context.Context, err error) error {
	if err == nil {
		c.CatchUp(ctx)
	}
	return err
}

// CatchUp makes the cache refuse every session whose revocation was acknowledged before
// the call, whoever made it. It reads the feed, for at most MaxStaleness. If that fails,
// the cache asks the cluster about each session until it has heard from the feed again.
func (c *Cache) CatchUp(ctx context.Context) {
	called := now()
	ctx, cancel := context.WithTimeout(ctx, c.ledger.staleness)
	defer cancel()
	// The cursor stays the follower's, which will bring these events again.
	for cursor := c.ledger.progress(called).cursor; cursor != ""; {
		page, err := c.client.feed(ctx, FeedQuery{After: cursor, Limit: feedPageSize})
		if err != nil || !c.ledger.preview(page) {
			break
		}
		if cursor = page.Cursor; !page.More {
			return
		}
	}
	c.ledger.voidProofs(called)
	c.follower.nudge()
}
