// Builds and updates elements. Text only ever goes into text nodes and attributes, never into markup.

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {Content} content @returns {Node[]} */
function toNodes(content) {
  if (Array.isArray(content)) return content.flatMap(toNodes);
  if (!content) return [];
  return [typeof content === "string" ? document.createTextNode(content) : content];
}

/** @param {Element} element @param {Attributes} attributes @param {Content} content */
function fill(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  for (const node of toNodes(content)) element.append(node);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Content[]} content */
export function html(tag, attributes, ...content) {
  return fill(document.createElement(tag), attributes, content);
}

/** @param {string} tag @param {Attributes} attributes @param {Content[]} content */
export function svg(tag, attributes, ...content) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);
}

/**
 * A button that selects something.
 * @param {Choice} choice
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
export function chooser({ mote, box }, attributes, ...content) {
  return html("button", { "data-key": JSON.stringify({ mote, box }), ...attributes }, content);
}

/** @param {Node} old @param {Node} fresh */
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!(old instanceof Element && fresh instanceof Element && old.tagName === fresh.tagName)) {
    old.parentNode?.replaceChild(fresh, old);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morphChildren(old, [...fresh.childNodes]);
}

/** @param {Element} parent @param {Node[]} fresh */
function morphChildren(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((node, index) => (index < old.length ? morph(old[index], node) : parent.append(node)));
  for (const node of old.slice(fresh.length)) node.remove();
}

/**
 * Gives `parent` this content by changing only what differs, so that scrolling and selected text outlast a
 * refresh. The keyboard's focus stays with the same `data-key`, wherever that has moved.
 * @param {Element} parent @param {Content[]} content
 */
export function show(parent, ...content) {
  const focusedKey = () => document.activeElement?.getAttribute("data-key");
  const key = parent.contains(document.activeElement) && focusedKey();
  morphChildren(parent, toNodes(content));
  if (!key || focusedKey() === key) return;
  const buttons = [...parent.querySelectorAll("button")];
  buttons.find((button) => button.dataset.key === key)?.focus({ preventScroll: true });
}

/**
 * Lets arrow keys move among the buttons that have a tabindex, of which just one should be a tab stop.
 * @param {HTMLElement} parent
 * @param {(key: string, buttons: HTMLButtonElement[], at: number) => HTMLElement | undefined} next
 */
export function rove(parent, next) {
  parent.addEventListener("keydown", (event) => {
    const buttons = [...parent.querySelectorAll("button")].filter((button) =>
      button.hasAttribute("tabindex"),
    );
    const at = buttons.findIndex((button) => button === event.target);
    if (at < 0 || event.altKey || event.ctrlKey || event.metaKey) return;
    const target = { Home: buttons[0], End: buttons.at(-1) }[event.key] ?? next(event.key, buttons, at);
    if (target || event.key.startsWith("Arrow")) event.preventDefault();
    target?.focus();
    target?.click();
  });
}
