// A small line chart over the last two minutes.

import { card, h, show, svg } from './dom.js';
import { spanSeconds } from './traffic.js';

// The plot is drawn in a 100 × 100 box that CSS stretches; labels are HTML.
const size = 100;

// A scale is made from the values to show. It gives evenly spaced ticks, the
// highest first, and height(value) from 0 to 1.

export function linear(values) {
  const most = Math.max(2, ...values);
  const power = 10 ** Math.floor(Math.log10(most));
  const top = power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= most);
  return { ticks: [top, top / 2, 0], height: (value) => value / top };
}

// Checks take microseconds and writes milliseconds, so seconds go by powers of ten.
export function logarithmic(values) {
  const low = -6;
  const high = Math.ceil(Math.log10(Math.max(0.01, ...values)));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => Number(`1e${high - i}`)),
    height: (value) => Math.max(0, (Math.log10(value) - low) / (high - low)),
  };
}

// runs splits a series where it has no value, into lists of [x, y].
function runs(points, value, height) {
  const end = points.at(-1)?.at;
  const all = [[]];
  for (const point of points) {
    if (value(point) === null) all.push([]);
    else all.at(-1).push([size * (1 - (end - point.at) / spanSeconds), size * (1 - height(value(point)))]);
  }
  return all.filter((run) => run.length > 0);
}

// Each line starts twice at its first point, so that a lone point shows as a dot.
const draw = (run, { color, filled }) => [
  filled && svg('path', { class: `area ${color}`, d: `M${run[0][0]},${size}L${run.join('L')}V${size}Z` }),
  svg('path', { class: `line ${color}`, d: `M${run[0]}L${run.join('L')}` }),
];

// chart returns {element, update(points)}. A series is {name, color, filled,
// value(point)}.
export function chart({ title, series, format, scale }) {
  const legend = h('ul', { class: 'legend' });
  const labels = h('div', { class: 'scale', 'aria-hidden': 'true' });
  const plot = svg('svg', {
    viewBox: `0 0 ${size} ${size}`, preserveAspectRatio: 'none', role: 'img',
    'aria-label': `${title}, over the last two minutes`,
  });
  const times = h('div', { class: 'times', 'aria-hidden': 'true' }, ['2 min ago', '1 min ago', 'now'].map((t) => h('span', {}, t)));

  function update(points) {
    const { ticks, height } = scale(series.flatMap(({ value }) => points.map(value)));
    show(labels, ticks.map((tick) => h('span', {}, format(tick))));
    show(plot,
      ticks.map((tick) => svg('path', { class: 'grid', d: `M0,${size * (1 - height(tick))}H${size}` })),
      series.toReversed().map((one) => runs(points, one.value, height).map((run) => draw(run, one))));
    show(legend, series.map(({ name, color, value }) => {
      const latest = points.length ? value(points.at(-1)) : null;
      return h('li', { class: color }, `${name} `, h('b', {}, latest === null ? '–' : format(latest)));
    }));
  }
  update([]);
  return { element: card(title, legend, h('div', { class: 'chart' }, labels, plot, times)), update };
}
