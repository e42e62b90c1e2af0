// Ending sessions: the dialog for a session or all of its subject's, and the
// page that takes a bare id, which is all that works without a quorum.

import { failure, field, h, heading, notice, show, submitting, text } from './dom.js';
import { plural } from './format.js';

// revokeOne returns a notice of the outcome and, if the session has ended for good, its state.
async function revokeOne(api, id, attribution) {
  const named = text(id, 'code');
  const unknown = { message: notice('bad', 'There is no session ', named, ' in this realm. Nothing was revoked.') };
  // No session has these ids, and the browser would resolve them to another path.
  if (id === '.' || id === '..') return unknown;
  try {
    const { status } = await api.delete(`session/${encodeURIComponent(id)}?${new URLSearchParams(attribution)}`);
    if (status !== 202) return { message: notice('good', 'Revoked ', named, ' on every node.'), state: 'revoked' };
  } catch (error) {
    if (error.status === 404) return unknown;
    if (error.status === 410) return { message: notice('good', named, ' had ended already.'), state: error.state };
    throw error;
  }
  return {
    message: notice('warn', h('strong', {}, 'Stored, but not final (202).'), ' There is no quorum. The revocation of ', named,
      ' is on this node’s disk and applies here. Until a quorum commits it, nodes that this one cannot reach, and applications',
      ' that cache, may still admit the session. A mistyped ID gets this answer too.'),
  };
}

async function revokeSubject(api, subject, attribution) {
  const { body } = await api.post('revocations', { subject, ...attribution });
  return { message: notice('good', `Revoked ${plural(body.revoked, 'session')} on every node.`), state: 'revoked' };
}

const attributionFields = (api, autofocus) => [
  field('Reason', h('input', { name: 'reason', required: true, autofocus, autocomplete: 'off' })),
  field('Revoked by', h('input', { name: 'by', required: true, value: api.caller.client_id })),
];

function openDialog(api, { id, subject }, onRevoked) {
  const problem = h('div');
  const title = h('h2', { id: 'revoke-title' });
  const tally = h('span', { class: 'muted', role: 'status' });
  const confirm = h('button', { class: 'danger' });
  const all = h('input', { type: 'checkbox', name: 'all', onchange: describe });
  let active = null; // the subject's sessions, once they are counted

  function describe() {
    const many = active === null ? 'all its sessions' : plural(active, 'session');
    show(title, all.checked ? `Revoke ${many}?` : 'Revoke this session?');
    show(confirm, all.checked ? `Revoke ${many}` : 'Revoke');
  }
  async function countActive() {
    show(tally, 'Counting…');
    try {
      active = (await api.post('revocations', { subject, dry_run: true })).body.revoked;
      show(tally, `That ends ${plural(active, 'session')} in all.`);
      describe();
    } catch (error) {
      show(tally, 'They could not be counted: ', text(error.message));
    }
  }
  async function revoke({ by, reason }) {
    const outcome = await (all.checked ? revokeSubject(api, subject, { by, reason }) : revokeOne(api, id, { by, reason }));
    dialog.close();
    onRevoked({ ...outcome, wholeSubject: all.checked });
  }
  const dialog = h('dialog', { 'aria-labelledby': 'revoke-title', onclose: () => dialog.remove() },
    h('form', { onsubmit: submitting(problem, revoke) },
      title,
      h('p', { class: 'muted' }, text(id, 'code'), h('br'), 'This cannot be undone. The name and reason stay in the record.'),
      problem,
      attributionFields(api, true),
      Boolean(subject) && h('label', { class: 'check' },
        all, h('span', {}, 'Also revoke every other session of ', text(subject, 'strong'), h('br'), tally)),
      h('div', { class: 'actions' }, h('button', { type: 'button', onclick: () => dialog.close() }, 'Cancel'), confirm)));
  describe();
  if (subject) countActive();
  document.querySelector('main').append(dialog);
  dialog.showModal();
}

// revokeButton opens the dialog. onRevoked is given {message, state, wholeSubject},
// where message is a notice that says what was done.
export const revokeButton = (api, record, className, onRevoked) =>
  h('button', { type: 'button', class: className, onclick: () => openDialog(api, record, onRevoked) }, 'Revoke…');

// lookupFailure explains a failed search or look-up. Without a quorum it offers what still works.
export function lookupFailure(api, error, id) {
  if (error.status !== 503 || !api.may('session/invalidate')) return failure(error);
  return notice('bad', text(error.message), h('br'), 'Records cannot be read without a quorum, but revoking needs none. ',
    h('a', { href: id ? `#/revoke?${new URLSearchParams({ id })}` : '#/revoke' }, 'Revoke a session by its ID'));
}

export function revokePage({ api, query }) {
  const problem = h('div');
  const outcomes = h('div');
  const spaces = h('div');
  const id = h('input', {
    name: 'id', required: true, autofocus: !query.has('id'), value: query.get('id'), class: 'code',
    autocomplete: 'off', autocapitalize: 'none', spellcheck: 'false',
    // Ids may have such spaces, and without a quorum nothing would tell of one pasted by mistake.
    oninput: () => show(spaces, id.value !== id.value.trim() && notice('warn', 'This ID begins or ends with a space, which counts as part of it.')),
  });
  async function revoke({ by, reason }) {
    outcomes.prepend((await revokeOne(api, id.value, { by, reason })).message);
    id.focus();
    id.select();
  }
  return [
    heading('Revoke by ID', 'Ends one session without looking it up, and so works without a quorum. It cannot be undone.'),
    h('form', { class: 'card by-id', onsubmit: submitting(problem, revoke) },
      field('Session ID', id), attributionFields(api, query.has('id')), h('button', { class: 'danger' }, 'Revoke'), spaces, problem),
    outcomes,
  ];
}
