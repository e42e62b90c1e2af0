package clusterapi

import "errors"

// ErrPermanent matches a fault that ends a node and would end it again at each
// start, until an operator has seen to it.
var ErrPermanent = errors.New("a restart will not help")

// Permanent returns an error with the text of err that also matches ErrPermanent.
func Permanent(err error) error { return permanentError{err} }

type permanentError struct{ error }

func (e permanentError) Unwrap() []error { return []error{e.error, ErrPermanent} }
