// The few things done to the page. Words only ever become text nodes, so no name can turn into markup.

export const find = (selector, within = document) => within.querySelector(selector);
export const findAll = (selector) => [...document.querySelectorAll(selector)];

/** A new element. `properties` are the element's own; children are elements or text. */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Writing the same text again would cost a layout, and make a screen reader repeat it. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

/** Fill a list, but only when its items differ: a button must not be replaced under the operator's finger. */
export function fill(list, items, build) {
  const key = JSON.stringify(items);
  if (shown.get(list) === key) return;
  shown.set(list, key);
  list.replaceChildren(...items.map(build));
}

let toastTimer;

export function toast(text) {
  const box = find("#toast");
  write(box, text);
  box.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), 8000);
}
