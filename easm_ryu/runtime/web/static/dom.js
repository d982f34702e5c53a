// Building elements. Strings only ever become text nodes or attribute values, never markup.

export const $ = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  set(element, attributes);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

/** Writes only what differs, so that an idle map of hundreds of switches is not repainted. */
export function set(element, attributes = {}) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

/** Replaces only the children that differ, which keeps the reader's selection and focus. */
export function show(parent, children) {
  const nodes = children.filter(Boolean).map((c) => (c instanceof Node ? c : new Text(c)));
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}

export const classes = (flags) =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(" ");
