import { exchange } from './api.js';
import { field, h, notice, submitting, text } from './dom.js';

// signIn returns the sign-in page. reason, if any, says why the user is back on it.
export function signIn(reason, useToken) {
  const problem = h('div', {}, reason && notice('warn', text(reason)));
  const input = (name, attributes) =>
    h('input', { name, required: true, autocapitalize: 'none', spellcheck: 'false', ...attributes });
  const withSecret = async (form) => useToken(await exchange(form.client_id.trim(), form.secret.trim()));
  const withToken = (form) => useToken(form.token.trim().replace(/^Bearer +/i, ''));

  return h('div', { class: 'card sign-in' },
    h('img', { src: 'icon.svg', alt: '', width: 44, height: 44 }),
    h('h1', {}, 'Sign in to DSM'),
    h('p', { class: 'muted' }, 'Use an API client’s credentials. Its scopes decide what you can see and do.'),
    problem,
    h('form', { onsubmit: submitting(problem, withSecret) },
      field('Client ID', input('client_id', { autocomplete: 'username', autofocus: true })),
      field('Client secret', input('secret', { type: 'password', autocomplete: 'current-password' })),
      h('button', { class: 'primary' }, 'Sign in')),
    h('details', {},
      h('summary', {}, 'Use an API token instead'),
      h('form', { onsubmit: submitting(problem, withToken) },
        field('API token', input('token', { type: 'password', autocomplete: 'off' })),
        h('button', {}, 'Sign in with token'))));
}
