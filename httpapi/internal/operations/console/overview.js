// The cluster's health, its traffic, and its members.

import { poll } from './api.js';
import { chart, linear, logarithmic } from './chart.js';
import { card, failure, h, heading, show, showIfChanged, text } from './dom.js';
import { count, duration, plural, rate } from './format.js';
import { concerns, condition } from './health.js';
import { nodeTable } from './nodes.js';
import { record } from './traffic.js';

const tile = (title, tone, value, note) =>
  h('div', { class: `card tile ${tone}` }, h('h2', {}, title), h('strong', {}, value), h('p', { class: 'muted' }, note));

function tiles(cluster, { sessions, subscriptions, store }, concernCount) {
  const serving = cluster.nodes.filter((node) => node.healthy).length;
  const { count: subscribed, troubled, lag } = subscriptions;
  return [
    tile('Cluster', ...condition(cluster, concernCount)),
    tile('Nodes serving', serving === cluster.nodes.length ? '' : serving ? 'warn' : 'bad', `${serving} of ${cluster.nodes.length}`,
      cluster.leader ? ['Led by ', text(cluster.leader)] : 'No leader'),
    tile('Active sessions', '', count(sessions.active), `${count(sessions.revoked)} revoked, ${count(sessions.expired)} expired`),
    // A node on a release of format 1 has no store.
    store?.values > 0 && tile('Stored values', '', count(store.values), `${plural(store.marks, 'mark')} of removed links`),
    tile('Subscribers', troubled ? 'bad' : '', troubled ? `${count(troubled)} of ${count(subscribed)} failing` : count(subscribed),
      `${plural(lag, 'event')} owed`),
  ].filter(Boolean);
}

const charts = () => [
  chart({
    title: 'Requests a second', format: rate, scale: linear,
    series: [
      { name: 'Checks', color: 'first', filled: true, value: (p) => p.checks.rate },
      { name: 'Writes', color: 'second', filled: true, value: (p) => p.writes.rate },
      { name: 'Errors', color: 'alarm', value: (p) => p.errors },
    ],
  }),
  chart({
    title: 'Latency', format: duration, scale: logarithmic,
    series: [
      { name: 'Check p50', color: 'third', value: (p) => p.checks.p50 },
      { name: 'Check p99', color: 'first', value: (p) => p.checks.p99 },
      { name: 'Write p99', color: 'second', value: (p) => p.writes.p99 },
    ],
  }),
];

// coverage says whose traffic the charts show, and why they lack that of the others.
function coverage({ nodes }, told) {
  const missing = nodes.filter((node) => !told.has(node.id));
  if (missing.length === 0) return 'Live. The charts show the whole cluster’s traffic.';
  const why = (node) => {
    if (!node.reachable) return 'unreachable';
    return node.format === 1 ? 'its release cannot tell' : 'no answer';
  };
  return ['Live. The charts leave out ', missing.map((node, i) => [i > 0 && ', ', text(node.name, 'strong'), ` (${why(node)})`]), '.'];
}

// During an upgrade, a load balancer may pass a poll to a node that lacks this route.
const fetchTraffic = (api) => api.get('ui/traffic').then(({ body }) => body.nodes, (error) => {
  if (error.status === 404) return [];
  throw error;
});

export function overview({ api, signal }) {
  const source = h('span', {}, 'Loading…');
  const problem = h('div');
  const summary = h('div', { class: 'tiles' });
  const nodes = h('div');
  const plots = charts();
  const body = h('div', { class: 'stack', hidden: true },
    summary, h('div', { class: 'pair' }, plots.map((plot) => plot.element)), card('Nodes', null, nodes));

  poll(signal, async () => {
    try {
      const [{ body: cluster }, { body: stats }, traffic] = await Promise.all([api.get('cluster'), api.get('ui/stats'), fetchTraffic(api)]);
      const { points, rates } = record(traffic);
      const told = new Set(traffic.map((node) => node.id));
      const unwell = concerns(api, cluster, stats, points.at(-1));
      show(source, coverage(cluster, told));
      showIfChanged(problem, unwell);
      show(summary, tiles(cluster, stats, unwell.length));
      show(nodes, nodeTable(cluster, told, rates));
      for (const plot of plots) plot.update(points);
      body.hidden = false;
      body.classList.remove('stale');
    } catch (error) {
      show(source, 'Out of date. Trying again…');
      showIfChanged(problem, [failure(error)]);
      summary.firstChild?.replaceWith(tile('Cluster', 'bad', 'Unknown', 'Try another node’s console'));
      body.classList.add('stale');
    }
  });
  return [heading('Overview', source), problem, body];
}
