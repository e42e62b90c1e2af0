// Searches the records of the caller's realm. The search is kept in the
// address, so that it can be shared and Back returns to it.

import { card, empty, failure, field, h, heading, row, show, submitting, table, text } from './dom.js';
import { plural, time } from './format.js';
import { fetchRecord, recordPage, stateBadge } from './record.js';

const pageSize = 50;

const searchFields = { subject: 'Subject', id: 'Session ID', era: 'Era', issued_by: 'Issued by' };
const states = { '': 'Any', active: 'Active', revoked: 'Revoked', expired: 'Expired' };

const columns = [
  { title: 'Session', cell: ({ id }) => h('a', { href: `#/sessions?${new URLSearchParams({ open: id })}` }, text(id, 'code')) },
  { title: 'State', cell: ({ state }) => stateBadge(state) },
  { title: 'Subject', cell: ({ subject }) => text(subject) },
  { title: 'Issued by', cell: (record) => text(record.issued_by) },
  { title: 'Created (UTC)', cell: (record) => time(record.created_at) },
  { title: 'Last active (UTC)', cell: (record) => time(record.last_activity) },
];

const select = (name, options, chosen) =>
  h('select', { name }, Object.entries(options).map(([value, label]) => h('option', { value, selected: value === chosen }, label)));

async function fetchPage(api, { by, value, state }, cursor) {
  if (by === 'id' && value) {
    const { record } = await fetchRecord(api, value);
    return { records: record && (!state || record.state === state) ? [record] : [] };
  }
  const given = Object.entries({ [by]: value, state, cursor, limit: pageSize }).filter(([, v]) => v);
  return (await api.get(`records/?${new URLSearchParams(given)}`)).body;
}

async function results(api, search) {
  let page = await fetchPage(api, search);
  if (page.records.length === 0 && !page.next) {
    return h('div', { class: 'card' }, empty('No session matches', 'A value must match exactly, including case and spaces.'));
  }
  const list = table('Sessions', columns, page.records);
  const rows = list.tBodies[0];
  const tally = h('span', { class: 'muted', role: 'status' });
  const problem = h('div');
  const more = h('form', { class: 'more', onsubmit: submitting(problem, loadMore) }, problem, h('button', {}, 'Show more'));

  function summarize() {
    show(tally, plural(rows.children.length, 'session'), page.next ? ' so far' : '');
    more.hidden = !page.next;
  }
  async function loadMore() {
    page = await fetchPage(api, search, page.next);
    const added = page.records.map((record) => row(columns, record));
    rows.append(...added);
    added[0]?.querySelector('a').focus();
    summarize();
  }
  summarize();
  return card('Results', tally, list, more);
}

export function sessions({ api, query }) {
  if (query.get('open')) return recordPage(api, query.get('open'));

  const first = {
    by: Object.hasOwn(searchFields, query.get('by')) ? query.get('by') : 'subject',
    value: query.get('value') ?? '',
    state: query.get('state') ?? '',
  };
  const found = h('div');
  let searches = 0;
  async function run(search) {
    const mine = ++searches;
    const outcome = await results(api, search).catch(failure);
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
    found,
  ];
}
