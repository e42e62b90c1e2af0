// Turns a node's running totals into rates and percentiles.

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

function between(before, after) {
  const seconds = after.uptime - before.uptime;
  const summarize = (kind) => {
    const total = after[kind].count - before[kind].count;
    const counts = after[kind].buckets.map((n, i) => n - before[kind].buckets[i]);
    const at = (q) => quantile(q, after.latency_bounds, counts, total);
    return { rate: total / seconds, p50: at(0.5), p99: at(0.99) };
  };
  return {
    at: after.uptime,
    checks: summarize('checks'),
    writes: summarize('writes'),
    errors: (after.errors - before.errors) / seconds,
  };
}

// Histories are kept by node, since a load balancer may pass each poll to another.
const histories = new Map();

// record takes an answer of /ui/stats and returns that node's recent points, oldest first.
export function record(stats) {
  const { last, points } = histories.get(stats.node) ?? {};
  const continues = last?.started_at === stats.started_at && stats.uptime > last.uptime;
  const recent = continues ? [...points, between(last, stats)].filter((p) => p.at >= stats.uptime - spanSeconds) : [];
  histories.set(stats.node, { last: stats, points: recent });
  return recent;
}
