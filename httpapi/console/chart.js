// A small line chart over the last two minutes.

import { card, h, show, svg } from './dom.js';
import { spanSeconds } from './traffic.js';

// The plot is drawn in a 100 × 100 box that CSS stretches; labels are HTML.
const size = 100;

// ceiling rounds up to a number whose half is round too.
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= n * (1 - 1e-9));
}

// runs splits a series where it has no value, into lists of [x, y].
function runs(points, value, top) {
  const end = points.at(-1)?.at;
  const all = [[]];
  for (const point of points) {
    if (value(point) === null) all.push([]);
    else all.at(-1).push([size * (1 - (end - point.at) / spanSeconds), size * (1 - value(point) / top)]);
  }
  return all.filter((run) => run.length > 0);
}

// Each line starts twice at its first point, so that a lone point shows as a dot.
const draw = (run, { color, filled }) => [
  filled && svg('path', { class: `area ${color}`, d: `M${run[0][0]},${size}L${run.join('L')}V${size}Z` }),
  svg('path', { class: `line ${color}`, d: `M${run[0]}L${run.join('L')}` }),
];

// chart returns {element, update(points)}. A series is {name, color, filled,
// value(point)}. least is the lowest top of the scale.
export function chart({ title, series, format, least }) {
  const legend = h('ul', { class: 'legend' });
  const scale = h('div', { class: 'scale', 'aria-hidden': 'true' });
  const plot = svg('svg', {
    viewBox: `0 0 ${size} ${size}`, preserveAspectRatio: 'none', role: 'img',
    'aria-label': `${title}, over the last two minutes`,
  });
  const times = h('div', { class: 'times', 'aria-hidden': 'true' }, ['2 min ago', '1 min ago', 'now'].map((t) => h('span', {}, t)));

  function update(points) {
    const top = ceiling(Math.max(least, ...series.flatMap(({ value }) => points.map(value))));
    show(scale, [top, top / 2, 0].map((n) => h('span', {}, format(n))));
    show(plot,
      [0, size / 2, size].map((y) => svg('path', { class: 'grid', d: `M0,${y}H${size}` })),
      series.toReversed().map((one) => runs(points, one.value, top).map((run) => draw(run, one))));
    show(legend, series.map(({ name, color, value }) => {
      const latest = points.length ? value(points.at(-1)) : null;
      return h('li', { class: color }, `${name} `, h('b', {}, latest === null ? '–' : format(latest)));
    }));
  }
  update([]);
  return { element: card(title, legend, h('div', { class: 'chart' }, scale, plot, times)), update };
}
