// Builds the page from nodes. Strings only ever become text nodes, and the
// content security policy forbids every sink that would parse them as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, '');
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

// h makes an HTML element. Attributes named onclick and the like are listeners.
export const h = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const show = (parent, ...children) => parent.replaceChildren(...present(children));

// showIfChanged leaves alone what is there already, so that it keeps the focus and
// the selection, and an alert is not read out again.
export function showIfChanged(parent, nodes) {
  const same = parent.childNodes.length === nodes.length && nodes.every((node, i) => node.isEqualNode(parent.childNodes[i]));
  if (!same) show(parent, nodes);
}

// Characters that reorder text or hide in it, and so could make one id pass for another.
const deceptive = /([\u061c\u200b\u200e\u200f\u2028-\u202e\u2060\u2066-\u2069\ufeff])/;

// text shows a string that somebody else chose.
export function text(value, className = '') {
  if (!value) return none();
  const spell = (c) => h('mark', {}, `U+${c.codePointAt(0).toString(16).toUpperCase().padStart(4, '0')}`);
  return h('bdi', { class: className }, value.split(deceptive).map((part, i) => (i % 2 ? spell(part) : part)));
}

export const none = () => h('span', { class: 'muted' }, '–');

// The tone of a badge or notice is good, warn, bad, info or plain.
export const badge = (tone, label) => h('span', { class: `badge ${tone}` }, label);

export const notice = (tone, ...children) =>
  h('p', { class: `notice ${tone}`, role: tone === 'bad' ? 'alert' : 'status' }, children);

export const failure = (error) => notice('bad', text(error.message));

export const heading = (title, subtitle) =>
  h('div', { class: 'heading' }, h('h1', { tabindex: -1 }, title), subtitle && h('p', { class: 'muted' }, subtitle));

export const card = (title, aside, ...children) =>
  h('section', { class: 'card' }, h('div', { class: 'card-head' }, h('h2', {}, title), aside), children);

export const empty = (title, ...hint) =>
  h('div', { class: 'empty' }, h('strong', {}, title), h('p', { class: 'muted' }, hint));

export const field = (label, control) => h('label', { class: 'field' }, h('span', {}, label), control);

// Columns are {title, cell(item), numeric, wide}. On a phone each row becomes a
// block whose cells are captioned by data-title, and a wide one takes a whole line.
export const row = (columns, item) =>
  h('tr', {}, columns.map((column) =>
    h('td', { 'data-title': column.title, class: column.numeric ? 'numeric' : column.wide && 'wide' }, h('div', {}, column.cell(item)))));

export const table = (label, columns, items) =>
  h('table', { 'aria-label': label },
    h('thead', {}, h('tr', {}, columns.map((column) =>
      h('th', { scope: 'col', class: column.numeric && 'numeric' }, column.title)))),
    h('tbody', {}, items.map((item) => row(columns, item))));

// submitting returns a submit listener that runs action once at a time and
// reports its failure in the element problem.
export function submitting(problem, action) {
  return async (event) => {
    event.preventDefault();
    const form = event.currentTarget;
    if (form.ariaBusy === 'true') return;
    form.ariaBusy = 'true';
    show(problem);
    try {
      await action(Object.fromEntries(new FormData(form)));
    } catch (error) {
      show(problem, failure(error));
    } finally {
      form.ariaBusy = 'false';
    }
  };
}
