package main

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"

	"github.com/dsm-cluster/dsm/internal/load"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

const valueBytes = 500

// values are those of one set of keys. Value n holds a link to a session of its own. DSM
// and Redis are given the same bytes.
type values struct {
	keys  load.Names
	count int
	links []byte // one after another, so that the collector has nothing to follow
}

func (v values) link(n int) []byte { return v.links[n*storekey.LinkLength:][:storekey.LinkLength] }

// appendValue appends what a framework might store: JSON, with the link in the middle.
func (v values) appendValue(b []byte, n int, version uint64) []byte {
	const filler = `{"sku":"dl-2041","quantity":1,"label":"desk lamp"},`
	start := len(b)
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], version)
	b = append(hex.AppendEncode(append(b, `{"csrf":"`...), raw[:]), `","cart":[`+filler+filler+filler+`{}],"dsm":"`...)
	b = append(append(b, v.link(n)...), `","seen":[`...)
	for len(b)-start+len(filler)+len("{}]}") <= valueBytes {
		b = append(b, filler...)
	}
	for b = append(b, "{}]}"...); len(b)-start < valueBytes; {
		b = append(b, ' ')
	}
	return b
}

func (v values) get(s respServers, pipelined int) load.Workload {
	return s.get(v.keys, load.Among(v.count), pipelined, valueBytes)
}

// extend writes values again as they were first stored, with a later expiry.
func (v values) extend(s respServers) load.Workload { return v.set(s, func() uint64 { return 0 }) }

func (v values) change(s respServers) load.Workload { return v.set(s, rand.Uint64) }

func (v values) set(s respServers, version func() uint64) load.Workload {
	return s.workload(func(r *redisClient, _ int) error {
		v.queueSet(r, rand.IntN(v.count), version())
		return r.exchangeWrites(1, 0)
	})
}

func (v values) queueSet(r *redisClient, n int, version uint64) {
	r.scratch, r.value = v.keys.AppendID(r.scratch[:0], n), v.appendValue(r.value[:0], n, version)
	r.set(r.scratch, r.value)
}

// inChunks has a few clients work through the numbers up to count, a pipeline at a time.
func inChunks(ctx context.Context, s respServers, count int, do func(r *redisClient, from, to int) error) error {
	const clients, chunk = 16, 100
	_, err := load.Complete(ctx, load.Plan{Clients: clients, Count: (count + chunk - 1) / chunk}, s.workload(func(r *redisClient, n int) error {
		return do(r, n*chunk, min((n+1)*chunk, count))
	}))
	return err
}

// linkValues gets a link to each of the sessions, and stores nothing yet.
func linkValues(ctx context.Context, dsm *dsmCluster, sessions load.Names, count int) (values, error) {
	v := values{load.NewNames(), count, make([]byte, count*storekey.LinkLength)}
	return v, inChunks(ctx, dsm.listeners(), count, func(r *redisClient, from, to int) error {
		for n := from; n < to; n++ {
			r.begin("DSM.JOIN", 1)
			r.key(sessions, n)
		}
		err := r.send()
		for n := from; n < to && err == nil; n++ {
			err = r.readString(v.link(n))
		}
		return err
	})
}

// store writes every value.
func (v values) store(ctx context.Context, s respServers) error {
	return inChunks(ctx, s, v.count, func(r *redisClient, from, to int) error {
		for n := from; n < to; n++ {
			v.queueSet(r, n, 0)
		}
		return r.exchangeWrites(to-from, 0)
	})
}

// seedValues gives DSM count sessions with a value each. One more is revoked, to show that the links hold.
func seedValues(ctx context.Context, dsm *dsmCluster, count int) (values, error) {
	sessions, err := seed(ctx, count+1, dsm.at())
	if err != nil {
		return values{}, err
	}
	v, err := linkValues(ctx, dsm, sessions, count+1)
	if err == nil {
		err = v.store(ctx, dsm.listeners())
	}
	if err == nil {
		_, _, err = dsm.call(ctx, 0, http.MethodDelete, "/session/"+sessions.ID(count), nil)
	}
	if err != nil {
		return v, fmt.Errorf("store values: %w", err)
	}
	v.count = count
	_, err = load.Complete(ctx, load.Plan{Clients: 1, Count: 1}, dsm.listeners().workload(func(r *redisClient, _ int) error {
		r.command("GET", v.keys.ID(count))
		if err := r.send(); err != nil {
			return err
		}
		size, err := readReply(r.in, true)
		if size > 0 {
			return errors.New("a value has outlived its session, so the values are not linked")
		}
		return err
	}))
	return v, err
}
