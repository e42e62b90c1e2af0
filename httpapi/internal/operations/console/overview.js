// The cluster's health, this node's traffic, and the members.

import { poll } from './api.js';
import { chart, linear, logarithmic } from './chart.js';
import { badge, card, failure, h, heading, none, notice, show, table, text } from './dom.js';
import { count, duration, plural, rate } from './format.js';
import { record } from './traffic.js';

function verdict({ nodes, leader, failure_tolerance: tolerance }) {
  if (tolerance < 0) return ['bad', 'No quorum', 'Too few voters answer. Only revocations are accepted.'];
  if (!leader) return ['bad', 'No leader', 'The voters are choosing one.'];
  const spare = tolerance ? `Can lose ${plural(tolerance, 'voter')}` : 'Cannot lose a voter';
  return nodes.every((node) => node.healthy) ? ['good', 'Healthy', spare] : ['warn', 'Degraded', spare];
}

function health(node) {
  if (node.healthy) return badge('good', 'Healthy');
  return node.reachable ? badge('warn', 'No lease') : badge('bad', 'Unreachable');
}

const ifReachable = (cell) => (node) => (node.reachable ? cell(node) : none());

const nodeColumns = (leader) => [
  { title: 'Node', cell: (node) => [text(node.name, 'strong'), node.name === leader && badge('info', 'Leader')] },
  { title: 'Health', cell: health },
  { title: 'Role', cell: (node) => node.role },
  { title: 'Region', cell: (node) => text(node.region) },
  { title: 'Version', cell: (node) => text(node.version) },
  { title: 'Log lag', numeric: true, cell: ifReachable((node) => count(node.lag)) },
  { title: 'Lease left', numeric: true, cell: ifReachable((node) => duration(node.lease)) },
  { title: 'Clock skew', numeric: true, cell: ifReachable((node) => duration(node.clock_skew)) },
];

const tile = (title, value, note, tone = '') =>
  h('div', { class: `card tile ${tone}` }, h('h2', {}, title), h('strong', {}, value), h('p', { class: 'muted' }, note));

function tiles(cluster, { sessions, subscriptions }) {
  const [tone, state, note] = verdict(cluster);
  const healthy = cluster.nodes.filter((node) => node.healthy).length;
  return [
    tile('Cluster', state, note, tone),
    tile('Nodes serving', `${healthy} of ${cluster.nodes.length}`, cluster.leader ? ['Led by ', text(cluster.leader)] : 'No leader'),
    tile('Active sessions', count(sessions.active), `${count(sessions.revoked)} revoked, ${count(sessions.expired)} expired`),
    tile('Subscribers', count(subscriptions.count), `${count(subscriptions.troubled)} failing, ${plural(subscriptions.lag, 'event')} owed`),
  ];
}

function warnings(cluster) {
  const journals = cluster.nodes.filter((node) => node.journalled > 0).map((node) =>
    `${node.name} holds ${plural(node.journalled, 'revocation')} that the cluster has not committed yet.`);
  return [...(cluster.warnings ?? []), ...journals].map((warning) => notice('warn', text(warning)));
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
      const [{ body: cluster }, { body: stats }] = await Promise.all([api.get('cluster'), api.get('ui/stats')]);
      const points = record(stats);
      show(source, 'Live. The charts show the traffic of node ', text(stats.node, 'strong'), '.');
      show(problem, warnings(cluster));
      show(summary, tiles(cluster, stats));
      show(nodes, table('Nodes', nodeColumns(cluster.leader), cluster.nodes));
      for (const plot of plots) plot.update(points);
      body.hidden = false;
      body.classList.remove('stale');
    } catch (error) {
      show(source, 'Out of date. Trying again…');
      show(problem, failure(error));
      body.classList.add('stale');
    }
  });
  return [heading('Overview', source), problem, body];
}
