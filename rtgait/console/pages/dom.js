// Writing to the page. Names, notes and messages reach it through textContent alone, so they stay text.

export const element = (id) => document.getElementById(id);
export const role = document.body.dataset.role;

export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const say = (id, text) => write(element(id), text);

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const copyOf = (templateId) => element(templateId).content.firstElementChild.cloneNode(true);

const built = new WeakMap();

// Gives `parent` one child for each item. They are built anew only when the items change, so focus and clicks survive.
export function fill(parent, items, build) {
  const key = JSON.stringify(items);
  if (built.get(parent) !== key) parent.replaceChildren(...items.map(build));
  built.set(parent, key);
  return [...parent.children];
}

// The daemon's messages read "cause; what to do".
export const sentence = (text) => text.replace(/^[a-z]+(?=[ ,])/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/\.?$/, ".");

// Surface stimulation is spoken of in mA, and a nerve cuff's in µA. A channel keeps one unit, chosen by its limit.
export function unitOf(channel) {
  const [name, ua, digits] = channel.limit_ua >= 2000 ? ["mA", 1000, 1] : ["µA", 1, 0];
  const exact = (currentUa) => String(Number((currentUa / ua).toFixed(3)));
  return { name, ua, exact, rounded: (currentUa) => (currentUa / ua).toFixed(digits), text: (currentUa) => `${exact(currentUa)} ${name}` };
}

export function rangeText(channel, { threshold_ua, maximum_ua }) {
  const unit = unitOf(channel);
  if (maximum_ua === undefined) return `threshold ${unit.text(threshold_ua)}`;
  return threshold_ua === null ? unit.text(maximum_ua) : `${unit.exact(threshold_ua)} to ${unit.text(maximum_ua)}`;
}

// What one press of + or − changes: a round current of at most a thirtieth of the limit, or else the device's own step.
export function stepOf(channel) {
  const most = channel.limit_ua / 30, decade = 10 ** Math.floor(Math.log10(most));
  return Math.max(channel.step_ua ?? 0, decade * [5, 2, 1].find((factor) => factor * decade <= most));
}
