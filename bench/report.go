package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Units.
const (
	perSecond = "/s"
	ms        = "ms"
	mb        = "MB"
	count     = ""
)

// A figure is one quantity, measured once in each round.
type figure struct {
	Name    string
	Samples []float64
	Way     string `json:",omitempty"` // how the system was driven, where there was a choice
}

func (f figure) label() string { return strings.TrimSpace(f.Name + " " + f.Way) }

func single(name string, value float64) figure { return figure{Name: name, Samples: []float64{value}} }

// worst is for a count of failures, which a median would hide.
func (f figure) worst() figure { return single(f.Name, slices.Max(f.Samples)) }

func (f figure) named(name string) figure { return figure{name, f.Samples, f.Way} }

// spread gives the median, and the range if there are several samples.
func (f figure) spread(unit string) string {
	text := withUnit(f.median(), unit)
	if len(f.Samples) > 1 {
		text += span(f.Samples)
	}
	return text
}

func span(samples []float64) string {
	return fmt.Sprintf(" (%s–%s)", grouped(slices.Min(samples)), grouped(slices.Max(samples)))
}

func (f figure) median() float64 {
	sorted, n := slices.Sorted(slices.Values(f.Samples)), len(f.Samples)
	return (sorted[(n-1)/2] + sorted[n/2]) / 2
}

// A comparison sets DSM's figure against another, against a limit, or both: the
// limit is then on their ratio.
type comparison struct {
	Other    *figure `json:",omitempty"`
	Relation string  `json:",omitempty"` // ≥, ≤, or empty for no target
	Limit    float64
}

func atLeast(ratio float64, other figure) comparison { return comparison{&other, "≥", ratio} }
func atMost(ratio float64, other figure) comparison  { return comparison{&other, "≤", ratio} }
func noMoreThan(limit float64) comparison            { return comparison{nil, "≤", limit} }
func beside(other figure) comparison                 { return comparison{Other: &other} }

// cells returns the other figure, the ratio, the target and the outcome.
func (c comparison) cells(ours figure, unit string) (other, ratio, target, outcome string) {
	value, limit := ours.median(), withUnit(c.Limit, unit)
	if c.Other != nil {
		value, limit = value/c.Other.median(), fmt.Sprint(c.Limit, " ×")
		other, ratio = c.Other.label()+": "+c.Other.spread(unit), grouped(value)+" ×"
		if rounds := len(ours.Samples); rounds > 1 && rounds == len(c.Other.Samples) {
			ratios := make([]float64, rounds)
			for i := range ratios {
				ratios[i] = ours.Samples[i] / c.Other.Samples[i]
			}
			ratio += span(ratios)
		}
	}
	switch {
	case c.Relation == "":
		return other, ratio, "", ""
	case c.Relation == "≥" && value >= c.Limit, c.Relation == "≤" && value <= c.Limit:
		outcome = "met"
	default:
		outcome = "**missed**"
	}
	return other, ratio, c.Relation + " " + limit, outcome
}

type row struct {
	Work        string
	Unit        string
	DSM         figure
	Comparisons []comparison
	charted     bool
}

func (r row) markdown() string {
	work, ours := r.Work, r.DSM.spread(r.Unit)
	if len(r.Comparisons) == 0 {
		return fmt.Sprintf("| %s | %s | | | | |\n", work, ours)
	}
	var b strings.Builder
	for _, c := range r.Comparisons {
		other, ratio, target, outcome := c.cells(r.DSM, r.Unit)
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s | %s |\n", work, ours, other, ratio, target, outcome)
		work, ours = "", ""
	}
	return b.String()
}

type report struct{ rows []row }

func (r *report) add(work, unit string, ours figure, comparisons ...comparison) {
	r.rows = append(r.rows, row{Work: work, Unit: unit, DSM: ours, Comparisons: comparisons})
	log.Printf("  %s: %s", work, ours.spread(unit))
}

// chart is add for a row that is drawn too.
func (r *report) chart(work, unit string, ours figure, comparisons ...comparison) {
	r.add(work, unit, ours, comparisons...)
	r.rows[len(r.rows)-1].charted = true
}

func (r *report) markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s. Medians, with their ranges over the rounds.\n\n", machine())
	b.WriteString("| Work | DSM | Beside | Ratio | Target | |\n|---|---|---|---|---|---|\n")
	for _, row := range r.rows {
		b.WriteString(row.markdown())
	}
	return b.String()
}

func (r *report) save(dir string) error {
	samples, err := json.MarshalIndent(r.rows, "", " ")
	return errors.Join(err,
		os.WriteFile(filepath.Join(dir, "table.md"), []byte(r.markdown()), 0o644),
		os.WriteFile(filepath.Join(dir, "chart.svg"), []byte(r.svg()), 0o644),
		os.WriteFile(filepath.Join(dir, "samples.json"), samples, 0o644))
}

func machine() string {
	info, _ := os.ReadFile("/proc/cpuinfo") // the model is left out if it is unknown
	model := runtime.GOARCH
	if _, rest, ok := strings.Cut(string(info), "model name\t: "); ok {
		model, _, _ = strings.Cut(rest, "\n")
	}
	return fmt.Sprintf("%s, %d cores (%s), %s", time.Now().Format(time.DateOnly), runtime.NumCPU(), model, runtime.Version())
}

func withUnit(value float64, unit string) string {
	if unit == perSecond || unit == count {
		return grouped(value) + unit
	}
	return grouped(value) + " " + unit
}

// grouped writes a number to three significant digits, with commas between thousands.
func grouped(value float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(value, 'g', 3, 64), 64)
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for i := len(text) - 3; i > 0 && rounded >= 1000 && !math.IsInf(rounded, 0); i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
