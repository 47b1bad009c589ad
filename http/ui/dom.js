// Builds elements, and updates them in place. A string only ever becomes a text node.

/**
 * @typedef {Node|string|false|null|undefined} Child
 * @typedef {Record<string, string|number|boolean|null|undefined|((event: Event) => void)>} Attributes
 */

/**
 * Spells out bidirectional overrides, with which one id could pass for another.
 * @param {string} text
 * @returns {string}
 */
export const visible = (text) =>
  text.replace(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Object.assign(element, { [name]: value });
    else if (value === true) element.setAttribute(name, '');
    else if (value && /^(title|aria-label)$/.test(name))
      element.setAttribute(name, visible(String(value)));
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  element.append(...toNodes(children));
  return element;
}

/**
 * @param {Child[]} children
 * @returns {Node[]}
 */
const toNodes = (children) =>
  children.flatMap((child) =>
    child ? [typeof child === 'string' ? new Text(visible(child)) : child] : [],
  );

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export const h = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 * @returns {SVGElement}
 */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/**
 * @param {Node[]} siblings
 * @returns {Map<string, Node>} By `data-key`, or else by rank among those of the same tag.
 */
function identify(siblings) {
  /** @type {Map<string, number>} */
  const seen = new Map();
  return new Map(
    siblings.map((node) => {
      const kind = `${node.nodeName} ${node instanceof Element && node.getAttribute('data-key')}`;
      const rank = seen.get(kind) ?? 0;
      seen.set(kind, rank + 1);
      return [`${rank} ${kind}`, node];
    }),
  );
}

/**
 * @param {Node} shown
 * @param {Node} wanted
 */
function update(shown, wanted) {
  if (shown instanceof Element && wanted instanceof Element) {
    for (const name of shown.getAttributeNames()) {
      if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
    }
    for (const { name, value } of wanted.attributes) {
      if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
    }
    if (shown instanceof HTMLElement && wanted instanceof HTMLElement) {
      shown.onclick = wanted.onclick;
    }
    if (shown instanceof HTMLInputElement && wanted instanceof HTMLInputElement) {
      shown.checked = wanted.checked;
    }
    patch(shown, ...wanted.childNodes);
  } else if (shown.nodeValue !== wanted.nodeValue) {
    shown.nodeValue = wanted.nodeValue;
  }
}

/**
 * Gives `parent` these children, touching only what differs, so that focus, selection and
 * scrolling survive. A `data-key` keeps a focused row or button from turning into another.
 * @param {Element} parent
 * @param {...Child} children
 */
export function patch(parent, ...children) {
  const shown = identify([...parent.childNodes]);
  const wanted = identify(toNodes(children));
  for (const [key, node] of shown) {
    if (!wanted.has(key)) parent.removeChild(node);
  }
  let place = parent.firstChild;
  for (const [key, fresh] of wanted) {
    const node = shown.get(key) ?? fresh;
    if (node !== fresh) update(node, fresh);
    // Moving a node blurs it, so the others move around the focused one.
    while (place && place !== node && node.contains(document.activeElement)) {
      const passed = place;
      place = place.nextSibling;
      passed.remove();
    }
    if (place === node) place = place.nextSibling;
    else parent.insertBefore(node, place);
  }
}
