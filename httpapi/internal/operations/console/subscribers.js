// How far each subscriber trails the feed.

import { poll } from './api.js';
import { badge, card, empty, failure, h, heading, none, notice, showIfChanged, table, text } from './dom.js';
import { count, duration, plural } from './format.js';

const stateBadges = {
  retrying: ['warn', 'Retrying'],
  failing: ['bad', 'Failing'],
  paused: ['plain', 'Paused'],
  disabled: ['plain', 'Disabled'],
};

const health = ({ state, lag }) =>
  badge(...(stateBadges[state] ?? (lag ? ['info', 'Delivering'] : ['good', 'Up to date'])));

const troubled = ({ state }) => state === 'failing' || state === 'retrying';

const receiver = ({ url, last_error: error }) =>
  [url ? text(url) : 'Polls', Boolean(error) && h('div', { class: 'muted' }, text(error))];

const columns = [
  { title: 'Subscription', cell: (s) => [text(s.name, 'strong'), h('div', { class: 'muted' }, text(s.client), ' in ', text(s.realm))] },
  { title: 'State', cell: health },
  { title: 'Format', cell: (s) => s.format },
  { title: 'Events owed', numeric: true, cell: (s) => count(s.lag) },
  { title: 'Oldest owed', numeric: true, cell: (s) => (s.lag ? duration(s.lag_seconds) : none()) },
  { title: 'Receiver', wide: true, cell: receiver },
];

function list({ subscriptions, next }) {
  if (subscriptions.length === 0) {
    return h('div', { class: 'card' }, empty('No subscriptions', 'An application makes one with PUT /subscriptions/{name}.'));
  }
  const tally = h('span', { class: 'muted' }, next ? 'The first ' : '', plural(subscriptions.length, 'subscription'));
  return h('div', { class: 'stack' },
    subscriptions.filter((s) => s.missed).map((s) => notice('warn', text(s.name), ' fell behind the retention period and missed events.')),
    card('Failing first, then furthest behind', tally,
      table('Subscriptions', columns, subscriptions.toSorted((a, b) => troubled(b) - troubled(a) || b.lag - a.lag))));
}

export function subscribers({ api, signal }) {
  const all = api.may('dsm/monitor');
  const body = h('div');
  poll(signal, async () => {
    const latest = await api.get(all ? 'admin/subscriptions' : 'subscriptions/').then((answer) => list(answer.body), failure);
    showIfChanged(body, [latest]);
  });
  return [heading('Subscribers', all ? 'The applications, in all realms, that are told when a session ends.' : 'The subscriptions of this client.'), body];
}
