// Views build elements afresh, and patch() brings the page into line with them,
// so that focus, scrolling and what has been typed survive. Text is only ever set as text.

/** @typedef {Node|string|number|false|null|undefined} Leaf */
/** @typedef {Leaf|Leaf[]|(Leaf|Leaf[])[]} Child */
/** @typedef {Record<string, string|number|boolean|undefined|((event: Event) => void)>} Attributes */

const handlers = /** @type {const} */ (['onclick', 'onsubmit', 'oninput', 'onkeydown']);

/** @param {Child[]} children */
function nodes(children) {
  return children.flat(2).filter((child) => child || child === 0).map((child) => (child instanceof Node ? child : new Text(String(child))));
}

/**
 * @template {Element} E
 * @param {E} element @param {Attributes} attributes @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Reflect.set(element, name, value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...nodes(children));
  return element;
}

/**
 * Makes an element. One whose data-key changes is replaced rather than patched.
 * @param {string} tag with its classes, as in "p.note.quiet"
 * @param {Attributes} attributes @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split('.');
  const element = fill(document.createElement(name), attributes, children);
  for (const word of classes) if (word) element.classList.add(word);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** @param {Element} parent @param {Child[]} children */
export function patch(parent, ...children) {
  const wanted = nodes(children);
  const present = [...parent.childNodes];
  for (const node of present.slice(wanted.length)) node.remove();
  wanted.forEach((node, i) => (present[i] ? patchNode(present[i], node) : parent.append(node)));
}

/** @param {ChildNode} old @param {Node} fresh */
function patchNode(old, fresh) {
  if (old instanceof Text && fresh instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (!(old instanceof Element && fresh instanceof Element) || old.tagName !== fresh.tagName
    || old.getAttribute('data-key') !== fresh.getAttribute('data-key')) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old instanceof HTMLElement && fresh instanceof HTMLElement) for (const name of handlers) Reflect.set(old, name, fresh[name]);
  patch(old, [...fresh.childNodes]);
}

/** Returns an element that the page is known to have. @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Makes a form that is never sent by the browser.
 * @param {string} key @param {(data: FormData, form: HTMLFormElement) => void} submit @param {Child[]} children
 */
export function form(key, submit, ...children) {
  /** @param {Event} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const sent = /** @type {HTMLFormElement} */ (event.currentTarget);
    submit(new FormData(sent), sent);
  };
  return h('form', { 'data-key': key, onsubmit }, ...children);
}

/** @param {FormData} data @param {string} name */
export const typed = (data, name) => String(data.get(name) ?? '').trim();

/** A code, price or time, which a Japanese keyboard may give in full width. @param {FormData} data @param {string} name */
export const typedNarrow = (data, name) => typed(data, name).normalize('NFKC');
