// Turns the nodes' running totals into the cluster's rates and percentiles.

export const spanSeconds = 120;

// quantile interpolates within the bucket that holds the rank, as Prometheus
// does. counts are cumulative, one for each of bounds. It is null without requests.
function quantile(q, bounds, counts, total) {
  if (total === 0) return null;
  const rank = q * total;
  const i = counts.findIndex((n) => n >= rank);
  if (i < 0) return bounds.at(-1);
  const [floor, below] = i ? [bounds[i - 1], counts[i - 1]] : [0, 0];
  return floor + ((bounds[i] - floor) * (rank - below)) / (counts[i] - below);
}

const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

// A step is {before, after}: two readings of one run of one node. Each node is
// timed by its own uptime, so a slow answer does not distort its rate.
const perSecond = (steps, total) =>
  sum(steps, ({ before, after }) => (total(after) - total(before)) / (after.uptime - before.uptime));

// Percentiles cannot be averaged, so the nodes' histograms are added first.
function summarize(steps, kind) {
  const bounds = steps[0].after.latency_bounds;
  const alike = steps.filter(({ after }) => String(after.latency_bounds) === String(bounds));
  const growth = (value) => sum(alike, ({ before, after }) => value(after[kind]) - value(before[kind]));
  const counts = bounds.map((_, i) => growth((latencies) => latencies.buckets[i]));
  const at = (q) => quantile(q, bounds, counts, growth((latencies) => latencies.count));
  return { rate: perSecond(steps, (node) => node[kind].count), p50: at(0.5), p99: at(0.99) };
}

// The history outlives the view, so that the charts go on after a visit to another.
let readings = new Map();
let points = [];

// record takes the nodes of an answer of /ui/traffic. It returns the cluster's recent
// points, oldest first, and by id the requests a second of each node that was read twice.
export function record(nodes) {
  const steps = nodes.map((after) => ({ before: readings.get(after.id), after }))
    .filter(({ before, after }) => before?.started_at === after.started_at && after.uptime > before.uptime);
  readings = new Map(nodes.map((node) => [node.id, node]));
  const at = performance.now() / 1000;
  points = points.filter((point) => point.at >= at - spanSeconds);
  if (steps.length > 0) {
    points.push({ at, checks: summarize(steps, 'checks'), writes: summarize(steps, 'writes'), errors: perSecond(steps, (node) => node.errors) });
  }
  const rates = new Map(steps.map((step) => [step.after.id, perSecond([step], (node) => node.checks.count + node.writes.count)]));
  return { points, rates };
}
