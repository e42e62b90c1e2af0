// Searches the records of the caller's realm. The search is kept in the
// address, so that it can be shared and Back returns to it.

import { APIError } from './api.js';
import { card, empty, field, h, heading, row, show, submitting, table, text } from './dom.js';
import { plural, time } from './format.js';
import { fetchRecord, recordPage, stateBadge } from './record.js';
import { lookupFailure, revokeButton } from './revoke.js';

const pageSize = 50;

const searchFields = { subject: 'Subject', id: 'Session ID', era: 'Era', issued_by: 'Issued by' };
const states = { '': 'Any', active: 'Active', revoked: 'Revoked', expired: 'Expired' };

const recordColumns = [
  { title: 'Session', cell: ({ id }) => h('a', { href: `#/sessions?${new URLSearchParams({ open: id })}` }, text(id, 'code')) },
  { title: 'State', cell: ({ state }) => stateBadge(state) },
  { title: 'Subject', cell: ({ subject }) => text(subject) },
  { title: 'Issued by', cell: (record) => text(record.issued_by) },
  { title: 'Created (UTC)', cell: (record) => time(record.created_at) },
  { title: 'Last active (UTC)', cell: (record) => time(record.last_activity) },
];

const select = (name, options, chosen) =>
  h('select', { name }, Object.entries(options).map(([value, label]) => h('option', { value, selected: value === chosen }, label)));

// fetchPage returns the page after previous, or else the first, and whether it has the
// newest first. During an upgrade, a node on a release of format 1 refuses that order.
async function fetchPage(api, { by, value, state }, previous) {
  if (by === 'id' && value) {
    const { record } = await fetchRecord(api, value);
    return { records: record && (!state || record.state === state) ? [record] : [], newestFirst: true };
  }
  async function fetchIn(newestFirst) {
    const given = Object.entries({ [by]: value, state, cursor: previous?.next, order: newestFirst && 'newest', limit: pageSize }).filter(([, v]) => v);
    return { ...(await api.get(`records/?${new URLSearchParams(given)}`)).body, newestFirst };
  }
  if (previous && !previous.newestFirst) return fetchIn(false);
  return fetchIn(true).catch((error) => {
    if (error.status !== 400) throw error;
    if (!previous) return fetchIn(false);
    throw new APIError(400, 'A node that is not upgraded yet cannot continue this list. Try again, or search anew.');
  });
}

// results returns the first page. After a revocation from one of its rows it
// calls report with a notice, and keeps the pages that were loaded.
async function results(api, search, report) {
  const shown = new Map(); // each record's row
  const action = (record) => record.state === 'active' && revokeButton(api, record, 'quiet ending', (outcome) => revoked(record, outcome));
  const columns = api.may('session/invalidate') ? [...recordColumns, { title: 'Action', cell: action }] : recordColumns;
  const rowOf = (record) => shown.set(record, row(columns, record)).get(record);

  function revoked(chosen, { message, state, wholeSubject }) {
    report(message);
    for (const [record, old] of shown) {
      const covered = record === chosen || (wholeSubject && record.subject === chosen.subject && record.state === 'active');
      if (!state || !covered) continue;
      record.state = state;
      old.replaceWith(rowOf(record));
    }
    shown.get(chosen).querySelector('a').focus();
  }

  let page = await fetchPage(api, search);
  if (page.records.length === 0 && !page.next) {
    return h('div', { class: 'card' }, empty('No session matches', 'A value must match exactly, including case and spaces.'));
  }
  const list = table('Sessions', columns, []);
  const rows = list.tBodies[0];
  rows.append(...page.records.map(rowOf));
  const tally = h('span', { class: 'muted', role: 'status' });
  const problem = h('div');
  const more = h('form', { class: 'more', onsubmit: submitting(problem, loadMore) }, problem, h('button', {}, 'Show more'));

  function summarize() {
    show(tally, plural(rows.children.length, 'session'), page.next ? ' so far' : '');
    more.hidden = !page.next;
  }
  async function loadMore() {
    page = await fetchPage(api, search, page);
    const added = page.records.map(rowOf);
    rows.append(...added);
    added[0]?.querySelector('a').focus();
    summarize();
  }
  summarize();
  return card(page.newestFirst ? 'Newest first' : 'Not sorted: this node is not upgraded yet', tally, list, more);
}

export function sessions({ api, query }) {
  if (query.get('open')) return recordPage(api, query.get('open'));

  const first = {
    by: Object.hasOwn(searchFields, query.get('by')) ? query.get('by') : 'subject',
    value: query.get('value') ?? '',
    state: query.get('state') ?? '',
  };
  const found = h('div');
  const revocation = h('div', { class: 'pinned' });
  let searches = 0;
  async function run(search) {
    const mine = ++searches;
    show(revocation);
    const outcome = await results(api, search, (message) => show(revocation, message))
      .catch((error) => lookupFailure(api, error, search.by === 'id' && search.value));
    if (mine === searches) show(found, outcome);
  }
  function submit(event) {
    event.preventDefault();
    const form = new FormData(event.currentTarget);
    history.replaceState(null, '', `#/sessions?${new URLSearchParams(form)}`);
    run(Object.fromEntries(form));
  }
  run(first);

  return [
    heading('Sessions', 'Find who is or was signed in, and end a session.'),
    h('form', { class: 'card search', role: 'search', onsubmit: submit },
      field('Search by', select('by', searchFields, first.by)),
      field('Value', h('input', {
        name: 'value', type: 'search', value: first.value, placeholder: 'Leave empty to list all',
        autocomplete: 'off', autocapitalize: 'none', spellcheck: 'false',
      })),
      field('State', select('state', states, first.state)),
      h('button', { class: 'primary' }, 'Search')),
    revocation,
    found,
  ];
}
