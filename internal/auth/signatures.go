package auth

import (
	"context"
	"runtime"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// signatureTurns keeps the checking of signatures, which any stranger can ask
// for, to half the cores. A bad signature cannot be told from a good one before,
// so none is refused: they wait in order. Each issuer has no more of them in that
// line than there are turns, so forgeries in one's name hardly delay another's tokens.
type signatureTurns struct{ issuers, all *fair.Turns }

func newSignatureTurns() signatureTurns {
	cores := max(runtime.GOMAXPROCS(0)/2, 1)
	return signatureTurns{issuers: fair.NewTurns(cores), all: fair.NewTurns(cores)}
}

// run calls check in its turn, unless ctx ends first.
func (s signatureTurns) run(ctx context.Context, issuer string, check func()) error {
	endOwn, err := s.issuers.Take(ctx, fair.Caller{Realm: issuer})
	if err != nil {
		return err
	}
	defer endOwn()
	end, err := s.all.Take(ctx, fair.Caller{})
	if err != nil {
		return err
	}
	defer end()
	check()
	return nil
}
