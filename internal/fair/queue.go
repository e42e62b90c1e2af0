package fair

import "slices"

// Queue serves realms in turn, each realm's clients in turn, and each client's
// items in order. The zero value is empty. Its user bounds it, and guards it
// against concurrent use.
type Queue[T comparable] struct {
	realms rotation[rotation[[]T]]
	length int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.length }

// Push adds an item of c's.
func (q *Queue[T]) Push(c Caller, item T) {
	items := q.realms.member(c.Realm).member(c.Client)
	*items = append(*items, item)
	q.length++
}

// Peek returns the item whose turn it is. The queue must not be empty.
func (q *Queue[T]) Peek() T { return (*q.realms.current().current())[0] }

// Pop removes and returns what Peek returns.
func (q *Queue[T]) Pop() T {
	clients := q.realms.current()
	items := clients.current()
	item := (*items)[0]
	clear((*items)[:1])
	*items = (*items)[1:]
	q.length--
	clients.advance(len(*items) == 0)
	q.realms.advance(len(clients.names) == 0)
	return item
}

// Remove takes out an item of c's, and reports whether it was there.
func (q *Queue[T]) Remove(c Caller, item T) bool {
	clients := q.realms.members[c.Realm]
	if clients == nil || clients.members[c.Client] == nil {
		return false
	}
	items := clients.members[c.Client]
	i := slices.Index(*items, item)
	if i < 0 {
		return false
	}
	*items = slices.Delete(*items, i, i+1)
	q.length--
	if len(*items) == 0 {
		clients.drop(slices.Index(clients.names, c.Client))
	}
	if len(clients.names) == 0 {
		q.realms.drop(slices.Index(q.realms.names, c.Realm))
	}
	return true
}

// A rotation goes round its named members.
type rotation[V any] struct {
	members map[string]*V
	names   []string
	turn    int // an index of names
}

// member returns the member of that name. A new one has its turn after all the others.
func (r *rotation[V]) member(name string) *V {
	v := r.members[name]
	if v == nil {
		if r.members == nil {
			r.members = map[string]*V{}
		}
		v = new(V)
		r.members[name], r.names = v, slices.Insert(r.names, r.turn, name)
		r.turn = (r.turn + 1) % len(r.names)
	}
	return v
}

func (r *rotation[V]) current() *V { return r.members[r.names[r.turn]] }

// advance ends the current member's turn, and drops that member if it is done.
func (r *rotation[V]) advance(done bool) {
	if done {
		r.drop(r.turn)
	} else {
		r.turn = (r.turn + 1) % len(r.names)
	}
}

func (r *rotation[V]) drop(i int) {
	delete(r.members, r.names[i])
	r.names = slices.Delete(r.names, i, i+1)
	if i < r.turn {
		r.turn--
	}
	if r.turn == len(r.names) {
		r.turn = 0
	}
}
