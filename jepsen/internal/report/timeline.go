package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// The timeline's geometry in pixels, which page.html shares. Fault names are
// above the latency plot, and the request rates below it.
const (
	leftMargin    = 56
	minWidth      = 1040
	minPerSecond  = 4 // a longer run scrolls
	bucketWidth   = 4
	latencyBottom = 400
	decadeHeight  = 52
	fastest       = 100 * time.Microsecond
	rateBottom    = 540
	rateHeight    = 110
)

// A timeline is an SVG drawing of a run.
type timeline struct {
	Width      int
	Bands      []band
	Curves     []shape // latencies
	Areas      []shape // rates by outcome, stacked
	Times      []tick
	Levels     []tick
	Violations []int
}

// A band is a fault: in force from Start, then being recovered from.
type band struct {
	Name, Title                         string
	Start, Length, Healed, RecoveryTime int
}

type shape struct{ Class, Path string }

type tick struct {
	At    int
	Label string
}

// bucket holds the operations that began within one column of the drawing.
type bucket struct{ all, reads, writes counts }

func draw(run *history.Run, verdict check.Verdict) timeline {
	length := max(run.Length, time.Second)
	width := max(minWidth, int(length.Seconds())*minPerSecond)
	x := func(moment time.Duration) int {
		return leftMargin + int(float64(width)*float64(min(moment, length))/float64(length))
	}
	t := timeline{Width: leftMargin + width + 24}
	for _, f := range run.Faults {
		start, healed := x(f.Start), x(f.Healed)
		t.Bands = append(t.Bands, band{f.Name, f.String(), start, max(healed-start, 1), healed, x(max(f.Healed, f.Recovered)) - healed})
	}
	for _, result := range verdict {
		for _, v := range result.Violations {
			if len(v.Ops) > 0 {
				t.Violations = append(t.Violations, x(v.Ops[len(v.Ops)-1].Start))
			}
		}
	}
	step := max(5*time.Second, (length * 100 / time.Duration(width)).Round(5*time.Second))
	for moment := time.Duration(0); moment <= length; moment += step {
		t.Times = append(t.Times, tick{x(moment), fmt.Sprintf("%.0f s", moment.Seconds())})
	}
	for latency := fastest; latency <= 10*time.Second; latency *= 10 {
		t.Levels = append(t.Levels, tick{latencyY(latency), latency.String()})
	}

	buckets := make([]bucket, width/bucketWidth+1)
	for i := range run.Ops {
		op := &run.Ops[i]
		b := &buckets[(x(op.Start)-leftMargin)/bucketWidth]
		b.all.add(op)
		if op.Kind.Reads() {
			b.reads.add(op)
		} else {
			b.writes.add(op)
		}
	}
	t.drawLatencies(buckets)
	t.drawRates(buckets, length*bucketWidth/time.Duration(width))
	return t
}

func latencyY(latency time.Duration) int {
	return latencyBottom - int(decadeHeight*math.Log10(float64(max(latency, fastest))/float64(fastest)))
}

// drawLatencies leaves a gap where nothing was answered.
func (t *timeline) drawLatencies(buckets []bucket) {
	curve := func(class string, percent int, of func(bucket) counts) {
		var path strings.Builder
		pen := "M"
		for i, b := range buckets {
			if of(b).OK == 0 {
				pen = "M"
				continue
			}
			fmt.Fprintf(&path, "%s%d %dh1", pen, leftMargin+i*bucketWidth+1, latencyY(of(b).Percentile(percent)))
			pen = "L"
		}
		t.Curves = append(t.Curves, shape{class, path.String()})
	}
	reads, writes := func(b bucket) counts { return b.reads }, func(b bucket) counts { return b.writes }
	curve("write tail", 99, writes)
	curve("read tail", 99, reads)
	curve("write", 50, writes)
	curve("read", 50, reads)
}

func (t *timeline) drawRates(buckets []bucket, bucketLength time.Duration) {
	most := 1
	for _, b := range buckets {
		most = max(most, b.all.OK+b.all.Failed+b.all.Unknown)
	}
	// Each area is drawn over the one before, which includes it.
	area := func(class history.Outcome, height func(counts) int) {
		var path strings.Builder
		fmt.Fprintf(&path, "M%d %d", leftMargin, rateBottom)
		for _, b := range buckets {
			fmt.Fprintf(&path, "V%dh%d", rateBottom-rateHeight*height(b.all)/most, bucketWidth)
		}
		t.Areas = append(t.Areas, shape{string(class), fmt.Sprintf("%sV%dz", &path, rateBottom)})
	}
	area(history.Unknown, func(c counts) int { return c.OK + c.Failed + c.Unknown })
	area(history.Failed, func(c counts) int { return c.OK + c.Failed })
	area(history.OK, func(c counts) int { return c.OK })
	t.Levels = append(t.Levels,
		tick{rateBottom - rateHeight, fmt.Sprintf("%.0f/s", float64(most)/bucketLength.Seconds())},
		tick{rateBottom, "0"})
}
