// How far each subscriber trails the feed.

import { poll } from './api.js';
import { badge, card, empty, failure, h, heading, none, show, table, text } from './dom.js';
import { count, duration } from './format.js';

function health({ state, lag }) {
  if (state === 'active') return lag ? badge('warn', 'Catching up') : badge('good', 'Up to date');
  return badge(state === 'paused' ? 'plain' : 'bad', state[0].toUpperCase() + state.slice(1));
}

const name = { title: 'Subscription', cell: (s) => text(s.name, 'strong') };
const state = { title: 'State', cell: health };
const lag = { title: 'Events owed', numeric: true, cell: (s) => count(s.lag) };

// A monitor sees the lag of every subscription, but only its owner sees its address and errors.
const lists = [
  {
    scope: 'dsm/monitor',
    title: 'All realms',
    load: async (api) => (await api.get('ui/stats')).body.subscribers,
    columns: [
      name, state,
      { title: 'Realm', cell: (s) => text(s.realm) },
      { title: 'Client', cell: (s) => text(s.client) },
      { title: 'Format', cell: (s) => s.format },
      lag,
      { title: 'Oldest owed', numeric: true, cell: (s) => (s.lag ? duration(s.behind) : none()) },
    ],
  },
  {
    scope: 'session/subscribe',
    title: 'Your own',
    load: async (api) => (await api.get('subscriptions/')).body.subscriptions,
    columns: [
      name, state,
      { title: 'Address', cell: (s) => text(s.url) },
      { title: 'Last error', cell: (s) => text(s.last_error) },
      lag,
    ],
  },
];

function liveList(api, signal, { title, load, columns }) {
  const body = h('div');
  let shown;
  poll(signal, async () => {
    try {
      const items = (await load(api)).sort((a, b) => b.lag - a.lag);
      const next = items.length
        ? table(title, columns, items)
        : empty('No subscriptions', 'An application makes one with PUT /subscriptions/{name}.');
      // Left alone while nothing changes, the text can be selected and copied.
      if (!next.isEqualNode(shown)) show(body, (shown = next));
    } catch (error) {
      show(body, (shown = h('div', { class: 'empty' }, failure(error))));
    }
  });
  return card(title, null, body);
}

export const subscribers = ({ api, signal }) => [
  heading('Subscribers', 'Applications that are told when a session ends, the furthest behind first.'),
  lists.filter((list) => api.may(list.scope)).map((list) => liveList(api, signal, list)),
];
