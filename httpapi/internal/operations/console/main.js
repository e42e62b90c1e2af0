// Signs in, and shows the view that the address's fragment names.

import { connect, forgetToken, savedToken } from './api.js';
import { empty, h, heading, show, text } from './dom.js';
import { overview } from './overview.js';
import { revokePage } from './revoke.js';
import { sessions } from './sessions.js';
import { signIn } from './signin.js';
import { subscribers } from './subscribers.js';

// A section opens to a caller with any one of its scopes. Its view is given
// {api, signal, query} and returns nodes; signal aborts when the user leaves.
const sections = [
  { path: '/overview', title: 'Overview', scopes: ['dsm/monitor'], view: overview },
  { path: '/sessions', title: 'Sessions', scopes: ['session/audit'], view: sessions },
  { path: '/subscribers', title: 'Subscribers', scopes: ['dsm/monitor', 'session/subscribe'], view: subscribers },
  { path: '/revoke', title: 'Revoke', scopes: ['session/invalidate'], view: revokePage },
];

const element = (id) => document.getElementById(id);

let api = null;
let leaving = new AbortController();

function replaceView(title, build) {
  leaving.abort();
  leaving = new AbortController();
  document.title = `${title} · DSM`;
  element('bar').hidden = !api;
  show(element('view'), build(leaving.signal));
  (element('view').querySelector('[autofocus]') ?? element('view').querySelector('h1')).focus();
}

function signOut(reason) {
  api = null;
  forgetToken();
  replaceView('Sign in', () => signIn(reason, useToken));
}

async function useToken(token) {
  api = await connect(token, () => signOut('Your token has expired or was withdrawn. Sign in again.'));
  show(element('caller'), text(api.caller.client_id), h('span', { class: 'muted' }, ' in realm '), text(api.caller.realm));
  showSection();
}

function showSection() {
  const [, path, search] = location.hash.match(/^#?([^?]*)(.*)$/);
  const open = (section) => section.scopes.some(api.may);
  const current = sections.find((section) => section.path === path) ?? sections.find(open) ?? sections[0];
  show(element('tabs'), sections.map((section) =>
    h('a', { href: `#${section.path}`, 'aria-current': section === current && 'page' }, section.title)));
  replaceView(current.title, (signal) =>
    open(current) ? current.view({ api, signal, query: new URLSearchParams(search) }) : locked(current));
}

const locked = (section) => [
  heading(section.title),
  h('div', { class: 'card' },
    empty('These credentials do not open this page', `It needs the scope ${section.scopes.join(' or ')}.`)),
];

// A link may carry a token as #token=…, which is taken out of the address at once.
function linkedToken() {
  if (!location.hash.startsWith('#token=')) return null;
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  history.replaceState(null, '', location.pathname);
  return token;
}

function navigate() {
  const linked = linkedToken();
  const token = linked || savedToken();
  if (api && !linked) showSection();
  else if (token) useToken(token).catch((error) => signOut(error.message));
  else signOut();
}

element('sign-out').addEventListener('click', () => signOut());
addEventListener('hashchange', navigate);
navigate();
