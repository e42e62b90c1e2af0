// The table of members.

import { badge, h, none, table, text } from './dom.js';
import { count, duration, plural, rate, relative, time } from './format.js';

const below = (...children) => h('div', { class: 'muted small' }, children);

function health(node, now) {
  if (!node.reachable) {
    const since = node.unreachable_since;
    return [badge('bad', 'Unreachable'), since && below('since ', time(since), ' UTC, ', h('span', { class: 'whole' }, relative(since, now)))];
  }
  if (!node.healthy) return badge('warn', 'Not serving');
  return node.journalled > 0 ? badge('warn', plural(node.journalled, 'uncommitted revocation')) : badge('good', 'Serving');
}

// nodeTable is given the ids of the nodes that told their traffic, and the rates known so far.
export function nodeTable(cluster, told, rates) {
  const ifReachable = (cell) => (node) => (node.reachable ? cell(node) : none());
  function requests({ id }) {
    if (!told.has(id)) return h('span', { class: 'muted whole' }, 'Cannot tell');
    return rates.has(id) ? rate(rates.get(id)) : none();
  }
  return table('Nodes', [
    { title: 'Node', cell: (node) => [text(node.name, 'strong'), node.leader && badge('info', 'Leader'), below(text(node.address, 'code'))] },
    { title: 'Health', wide: true, cell: (node) => health(node, Date.parse(cluster.time)) },
    { title: 'Role', cell: (node) => [node.role, Boolean(node.region) && below(text(node.region))] },
    { title: 'Version', cell: (node) => text(node.version) },
    { title: 'Requests/s', numeric: true, cell: ifReachable(requests) },
    { title: 'Log lag', numeric: true, cell: ifReachable((node) => count(node.lag)) },
    { title: 'Read lease', numeric: true, cell: ifReachable((node) => duration(node.lease)) },
    { title: 'Clock skew', numeric: true, cell: ifReachable((node) => duration(node.clock_skew)) },
  ], cluster.nodes);
}
