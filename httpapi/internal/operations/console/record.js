// One session: its timeline and details.

import { badge, card, empty, h, heading, none, show, text } from './dom.js';
import { count, duration, relative, time } from './format.js';
import { lookupFailure, revokeButton } from './revoke.js';

const stateBadges = { active: ['good', 'Active'], revoked: ['bad', 'Revoked'], expired: ['plain', 'Expired'] };

export const stateBadge = (state) => badge(...stateBadges[state]);

// fetchRecord returns {record, now}, or {} if there is no such session.
export async function fetchRecord(api, id) {
  // No session has these ids, and the browser would resolve them to another path.
  if (id === '.' || id === '..') return {};
  try {
    const { body, date } = await api.get(`records/${encodeURIComponent(id)}`);
    return { record: body, now: date };
  } catch (error) {
    if (error.status === 404) return {};
    throw error;
  }
}

// events lists what has happened to a record and what is still to come, in order.
function events(r) {
  const active = r.state === 'active';
  const attribution = ['by ', text(r.revoked_by), r.revoked_via !== r.revoked_by && [' through ', text(r.revoked_via)],
    h('blockquote', {}, text(r.reason))];
  return [
    { at: r.created_at, title: 'Created', note: ['by ', text(r.issued_by)] },
    { at: r.last_refreshed_at, title: 'Token last refreshed' },
    { at: r.last_activity !== r.created_at && r.last_activity, title: 'Last activity' },
    { at: r.revocation_received_at, title: 'Revocation received without a quorum', tone: 'bad', note: attribution },
    { at: r.revoked_at, title: 'Revoked', tone: 'bad', note: !r.revocation_received_at && attribution },
    { at: r.expired_at, title: 'Expired', tone: 'plain', note: r.expiry_cause?.replaceAll('_', ' ') },
    { at: active && r.expires_at !== r.mandatory_expiry && r.expires_at, title: 'Expires unless extended', tone: 'future' },
    { at: active && r.mandatory_expiry, title: 'Mandatory expiry', tone: 'future' },
  ].filter((event) => event.at).sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
}

const timeline = (record, now) =>
  h('ol', { class: 'timeline' }, events(record).map(({ at, title, tone, note }) =>
    h('li', { class: tone },
      h('strong', {}, title),
      h('div', { class: 'muted' }, time(at), ` UTC · ${relative(at, now)}`),
      note && h('div', {}, note))));

const searchLink = (by, value) =>
  value ? h('a', { href: `#/sessions?${new URLSearchParams({ by, value })}` }, text(value)) : none();

const details = (r) =>
  h('dl', {}, Object.entries({
    'Subject': searchLink('subject', r.subject),
    'Era': searchLink('era', r.era),
    'Issued by': searchLink('issued_by', r.issued_by),
    'API client': text(r.client),
    'Source': text(r.source),
    'Policy': text(r.policy),
    'Scopes': r.scopes?.length ? r.scopes.map((scope) => text(scope, 'chip')) : none(),
    'Inactivity window': r.inactivity_window ? duration(r.inactivity_window) : none(),
    'Mandatory expiry': [time(r.mandatory_expiry), ' UTC'],
    'Stored values': r.values ? count(r.values) : none(),
    'User agent': text(r.user_agent),
    'IP address': text(r.ip_address),
  }).map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]));

export function recordPage(api, id) {
  const title = heading(text(id, 'code'));
  const actions = h('div', { class: 'actions' });
  const outcome = h('div');
  const body = h('div');

  async function load() {
    const { record, now } = await fetchRecord(api, id);
    if (!record) {
      show(body, h('div', { class: 'card' }, empty('No such session', 'It was never created in this realm, or has been purged.')));
      return;
    }
    show(actions, stateBadge(record.state), record.state === 'active' && (api.may('session/invalidate')
      ? revokeButton(api, record, 'danger', revoked)
      : h('span', { class: 'muted' }, 'Revoking needs the scope session/invalidate.')));
    show(body, h('div', { class: 'pair' }, card('Timeline', null, timeline(record, now)), card('Details', null, details(record))));
  }
  const refresh = () => load().catch((error) => show(body, lookupFailure(api, error, id)));
  function revoked({ message, state }) {
    show(outcome, message);
    show(actions);
    title.querySelector('h1').focus();
    if (state) refresh();
  }
  refresh();

  return [
    h('div', { class: 'record-head' }, h('a', { href: '#/sessions', class: 'back' }, '← All sessions'), title, actions),
    outcome,
    body,
  ];
}
