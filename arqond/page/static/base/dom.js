// Elements. Whatever comes from a user enters the document as a text node, here.

const byId = (id) => document.getElementById(id);
const present = (items) => items.flat(Infinity).filter(Boolean);

/** `props` is a class name, or attributes. Children may be nested in arrays, or be false. */
function element(tag, props, ...children) {
  const made = document.createElement(tag);
  const { style = {}, ...attributes } = typeof props === "string" ? { class: props } : props;
  for (const [name, value] of Object.entries(attributes)) if (value) made.setAttribute(name, value);
  // The page's policy forbids the style attribute, but not this.
  for (const [name, value] of Object.entries(style)) made.style.setProperty(name, value);
  made.append(...present(children));
  return made;
}

const note = (...children) => element("span", "note", children);
const pill = (text, tone = "") => element("span", `pill ${tone}`, text);
const joined = (items, between) => present(items).map((item, at) => [at > 0 && between, item]);

/** Leaves equal text alone, so that a refresh does not undo the reader's selection. */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Changes only what differs, so that scrolling, focus, a selection and a click survive a refresh.
 * An element with a `data-key` is kept wherever it moves to.
 */
function patch(parent, ...children) {
  const keyOf = (node) => node.dataset?.key;
  const olds = [...parent.childNodes];
  const keyed = new Map(olds.filter(keyOf).map((old) => [keyOf(old), old]));
  const unkeyed = olds.filter((old) => !keyOf(old)).values();
  const nodes = present(children).map((child) => {
    const fresh = typeof child === "string" ? new Text(child) : child;
    const old = keyOf(fresh) ? keyed.get(keyOf(fresh)) : unkeyed.next().value;
    if (old?.nodeName !== fresh.nodeName) return fresh;
    if (!old.isEqualNode(fresh)) makeLike(old, fresh);
    return old;
  });
  const kept = new Set(nodes);
  for (const old of olds) if (!kept.has(old)) old.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function makeLike(old, fresh) {
  if (old instanceof Text) return setText(old, fresh.data);
  for (const name of old.getAttributeNames())
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  patch(old, [...fresh.childNodes]);
}

const tooltip = {
  /** `lines` is a heading and its details; nothing hides the tooltip. */
  show(event, lines) {
    const box = byId("tooltip");
    box.hidden = !lines;
    if (!lines) return;
    const [heading, ...details] = lines.filter(Boolean);
    box.replaceChildren(
      element("b", "", heading),
      ...details.map((line) => element("p", "", line)),
    );
    const place = (at, size, room) =>
      at + 22 + size < room ? at + 14 : Math.max(at - 14 - size, 0);
    const x = place(event.clientX, box.offsetWidth, innerWidth);
    box.style.translate = `${x}px ${place(event.clientY, box.offsetHeight, innerHeight)}px`;
  },
  hide() {
    byId("tooltip").hidden = true;
  },
};
