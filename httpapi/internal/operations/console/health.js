// What is wrong with the cluster, and the one word that sums it up.

import { h, notice, text } from './dom.js';
import { plural, rate } from './format.js';

const lacksQuorum = (cluster) => cluster.failure_tolerance < 0;

function quorumNotice(api) {
  const offer = api.may('session/invalidate')
    ? h('a', { href: '#/revoke' }, 'Revoke a session by its ID')
    : 'That needs the scope session/invalidate.';
  return notice('bad', 'This node reaches too few voters, so checks, searches and bulk revocations fail. ',
    'It still takes a revocation by ID, and stores it until a quorum can commit it. ', offer);
}

function subscriberNotice({ troubled }) {
  return notice('bad', `${plural(troubled, 'subscriber')} ${troubled === 1 ? 'is' : 'are'} not taking events, and may still admit revoked sessions. `,
    h('a', { href: '#/subscribers' }, 'See which'));
}

// concerns returns a notice for each thing that is unwell, the gravest first.
// latest is the newest point of the charts, if there is one.
export function concerns(api, cluster, { subscriptions }, latest) {
  return [
    lacksQuorum(cluster) && quorumNotice(api),
    subscriptions.troubled > 0 && subscriberNotice(subscriptions),
    !lacksQuorum(cluster) && cluster.nodes.filter((node) => !node.healthy).map((node) =>
      notice('warn', 'Node ', text(node.name, 'strong'), node.reachable ? ' answers, but is not serving.' : ' is unreachable.')),
    cluster.nodes.filter((node) => node.journalled > 0).map((node) =>
      notice('warn', 'Node ', text(node.name, 'strong'), ` holds ${plural(node.journalled, 'revocation')} that the cluster has not committed. Keep its data directory.`)),
    !lacksQuorum(cluster) && latest?.errors > 0 && notice('warn', `Checks and writes are failing: ${rate(latest.errors)} a second get a 5xx.`),
    (cluster.warnings ?? []).map((warning) => notice('warn', 'Warning: ', text(warning))),
  ].flat().filter(Boolean);
}

// condition returns [tone, title, note]. It is good only if there are no concerns.
export function condition(cluster, concernCount) {
  if (lacksQuorum(cluster)) return ['bad', 'No quorum', 'Too few voters answer'];
  if (!cluster.leader) return ['bad', 'No leader', 'The voters are choosing one'];
  const spare = cluster.failure_tolerance ? `Can lose ${plural(cluster.failure_tolerance, 'voter')}` : 'Cannot lose a voter';
  if (cluster.nodes.some((node) => !node.healthy)) return ['warn', 'Degraded', spare];
  if (concernCount > 0) return ['warn', 'Needs attention', spare];
  return ['good', 'Healthy', spare];
}
