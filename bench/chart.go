package main

import (
	"fmt"
	"html"
	"strings"
)

// The chart is a grid of panels, each a few bars on a scale of its own from zero.
const (
	panelColumns = 2
	panelWidth   = 440
	labelWidth   = 100
	longestBar   = 230
	barPitch     = 22
	headingSpace = 44
	margin       = 20
)

func (r *report) svg() string {
	var body strings.Builder
	top, bottom, column := margin, margin, 0
	for _, row := range r.rows {
		if !row.charted {
			continue
		}
		bottom = max(bottom, row.panel(&body, margin+column*panelWidth, top))
		if column = (column + 1) % panelColumns; column == 0 {
			top = bottom + margin
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" `+
		`font-family="system-ui, sans-serif" font-size="13" fill="#1f2933">
<title>DSM measured beside etcd and Redis</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, 2*margin+panelColumns*panelWidth, bottom+margin, body.String())
}

// panel draws r with its corner at x, y, and returns where it ends below.
func (r row) panel(b *strings.Builder, x, y int) (bottom int) {
	figures, largest := []figure{r.DSM}, r.DSM.median()
	for _, c := range r.Comparisons {
		if c.Other != nil {
			figures, largest = append(figures, *c.Other), max(largest, c.Other.median())
		}
	}
	better := "lower"
	if r.Unit == perSecond {
		better = "higher"
	}
	fmt.Fprintf(b, `<text x="%d" y="%d" font-size="14" font-weight="600">%s</text>`+"\n", x, y+14, html.EscapeString(r.Work))
	fmt.Fprintf(b, `<text x="%d" y="%d" font-size="12" fill="#616e7c">%s is better</text>`+"\n", x, y+31, better)
	y += headingSpace
	colour := "#2563eb"
	for _, f := range figures {
		length := max(int(longestBar*f.median()/largest), 1)
		fmt.Fprintf(b, `<text x="%d" y="%d">%s</text>`, x, y+12, html.EscapeString(f.Name))
		fmt.Fprintf(b, `<rect x="%d" y="%d" width="%d" height="16" rx="2" fill="%s"/>`, x+labelWidth, y, length, colour)
		fmt.Fprintf(b, `<text x="%d" y="%d">%s</text>`+"\n", x+labelWidth+length+6, y+12, withUnit(f.median(), r.Unit))
		y, colour = y+barPitch, "#9aa5b1"
	}
	return y
}
