"use strict";
// Making and updating elements. Names are always set as text, never as markup.
const byId = (id) => document.getElementById(id);

function element(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

function shape(parent, tag, attributes = {}, text = "") {
  const child = parent.appendChild(document.createElementNS(byId("map").namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return child;
}

function setText(target, text) {
  if (target.textContent !== String(text)) target.textContent = text;
}

function setClasses(target, base, flags) {
  target.setAttribute("class", [base, ...Object.keys(flags).filter((name) => flags[name])].join(" "));
}

// Gives the parent one child for each item. A child whose key is still there is kept, and with it the focus and any
// click that has begun. `make` adds a child to the parent, and `update` brings one up to date.
function sync(parent, items, keyOf, make, update = () => {}) {
  const keys = items.map((item) => JSON.stringify(keyOf(item))), wanted = new Set(keys), kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.syncKey) && !kept.has(child.syncKey)) kept.set(child.syncKey, child);
    else child.remove();
  }
  let place = parent.firstElementChild;
  items.forEach((item, index) => {
    const child = kept.get(keys[index]) ?? Object.assign(make(item), { syncKey: keys[index] });
    kept.delete(keys[index]);
    if (child === place) place = place.nextElementSibling;
    else parent.insertBefore(child, place);
    update(child, item, index);
  });
}

const itself = (item) => item;
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function listed(names, most, noun) {
  if (names.length > most) return plural(names.length, noun);
  return [names.slice(0, -1).join(", "), names.at(-1)].filter(Boolean).join(" and ");
}
