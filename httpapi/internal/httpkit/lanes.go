package httpkit

import (
	"net/http"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// Lane is a class of requests with its own bound on how many are in progress.
// Over the bound, a request is refused at once unless its caller has few. No flood in one lane can crowd
// out another, so revocations get through while creates or checks are shed.
type Lane uint8

// The lanes.
const (
	// LaneDefault picks LanePublic, LaneRead or LaneWrite from the route.
	LaneDefault Lane = iota
	LanePublic
	LaneRead
	LaneWrite
	// LaneRevoke is for requests that end sessions. It is four times as wide.
	LaneRevoke
	// LaneLogout is for public routes that end sessions. Anyone can enter it, so
	// it is not LaneRevoke.
	LaneLogout
	// LaneWait is for long polls. It is four times as wide.
	LaneWait
	// LaneBatch is for checks of many sessions. It is an eighth as wide.
	LaneBatch
	// LaneBulk is for scans and large answers. It is a sixteenth as wide.
	LaneBulk
	// LaneOperate is for probes, metrics and an operator's actions.
	LaneOperate
	laneCount
)

const defaultMaxInFlight = 4096

func defaultLane(route *Route) Lane {
	switch {
	case route.Public:
		return LanePublic
	case route.Method == http.MethodGet:
		return LaneRead
	default:
		return LaneWrite
	}
}

// lanes has the places of each lane.
type lanes [laneCount]*fair.Pool

func newLanes(width int) *lanes {
	if width <= 0 {
		width = defaultMaxInFlight
	}
	l := new(lanes)
	for i := range l {
		l[i] = fair.NewPool(width)
	}
	l[LaneRevoke] = fair.NewPool(4 * width)
	l[LaneWait] = fair.NewPool(4 * width)
	l[LaneBatch] = fair.NewPool(max(width/8, 1))
	l[LaneBulk] = fair.NewPool(max(width/16, 1))
	return l
}
