// Builds and updates elements. Strings only ever become text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

// `what` is a tag and its classes, as in "td.number.dim". Children that are falsy are left out.
export function html(what, ...children) {
  const [tag, ...classes] = what.split(".");
  const attributes = classes.length ? { class: classes.join(" ") } : {};
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// Changes only what differs, so that a selection or a scroll position outlives a refresh.
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (child.nodeType ? child : new Text(child)));
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) return parent.append(next);
    if (old.isEqualNode(next)) return;
    if (old.nodeName !== next.nodeName || !next.attributes) return old.replaceWith(next);
    for (const name of old.getAttributeNames()) {
      if (!next.hasAttribute(name)) old.removeAttribute(name);
    }
    for (const { name, value } of next.attributes) old.setAttribute(name, value);
    show(old, ...next.childNodes);
  });
}
