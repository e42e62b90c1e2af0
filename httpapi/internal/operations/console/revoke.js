// The dialog that ends a session, or all the sessions of its subject.

import { field, h, notice, submitting, text } from './dom.js';
import { plural } from './format.js';

async function revokeOne(api, id, attribution) {
  const { status } = await api.delete(`session/${encodeURIComponent(id)}?${new URLSearchParams(attribution)}`);
  if (status === 202) {
    return notice('warn', 'There is no quorum. The revocation holds on this node now, and on all nodes once a quorum is back.');
  }
  return notice('good', 'Revoked on every node.');
}

async function revokeSubject(api, subject, attribution) {
  const { body } = await api.post('revocations', { subject, ...attribution });
  return notice('good', `Revoked ${plural(body.revoked, 'session')} on every node.`);
}

function openDialog(api, { id, subject }, onRevoked) {
  const problem = h('div');
  async function revoke({ all, by, reason }) {
    const message = await (all ? revokeSubject(api, subject, { by, reason }) : revokeOne(api, id, { by, reason }));
    dialog.close();
    onRevoked(message);
  }
  const dialog = h('dialog', { 'aria-labelledby': 'revoke-title', onclose: () => dialog.remove() },
    h('form', { onsubmit: submitting(problem, revoke) },
      h('h2', { id: 'revoke-title' }, 'Revoke this session?'),
      h('p', { class: 'muted' }, 'This cannot be undone. The name and reason stay in the record.'),
      problem,
      field('Reason', h('input', { name: 'reason', required: true, autofocus: true, autocomplete: 'off' })),
      field('Revoked by', h('input', { name: 'by', required: true, value: api.caller.client_id })),
      Boolean(subject) && h('label', { class: 'check' },
        h('input', { type: 'checkbox', name: 'all' }), h('span', {}, 'Also revoke every other session of ', text(subject, 'strong'))),
      h('div', { class: 'actions' },
        h('button', { type: 'button', onclick: () => dialog.close() }, 'Cancel'),
        h('button', { class: 'danger' }, 'Revoke'))));
  document.querySelector('main').append(dialog);
  dialog.showModal();
}

// revokeButton opens the dialog. onRevoked is given a notice that says what was done.
export function revokeButton(api, record, onRevoked) {
  if (!api.may('session/invalidate')) return h('span', { class: 'muted' }, 'Revoking needs the scope session/invalidate.');
  return h('button', { type: 'button', class: 'danger', onclick: () => openDialog(api, record, onRevoked) }, 'Revoke…');
}
