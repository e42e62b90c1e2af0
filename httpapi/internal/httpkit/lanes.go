package httpkit

import (
	"net/http"
	"sync/atomic"
)

// Lane is a class of requests with its own bound on how many are in progress.
// A request over the bound is refused at once. No flood in one lane can crowd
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

// lanes counts the free places of each lane.
type lanes [laneCount]atomic.Int64

func newLanes(width int) *lanes {
	if width <= 0 {
		width = defaultMaxInFlight
	}
	l := new(lanes)
	for i := range l {
		l[i].Store(int64(width))
	}
	l[LaneRevoke].Store(4 * int64(width))
	l[LaneWait].Store(4 * int64(width))
	l[LaneBatch].Store(max(int64(width)/8, 1))
	l[LaneBulk].Store(max(int64(width)/16, 1))
	return l
}

func (l *lanes) enter(lane Lane) bool {
	if l[lane].Add(-1) < 0 {
		l.leave(lane)
		return false
	}
	return true
}

func (l *lanes) leave(lane Lane) { l[lane].Add(1) }
