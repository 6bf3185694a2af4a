// Elements from plain values. Text only ever becomes a text node, so nothing that a user wrote can be markup.

/** `tag` may end in classes, as "p.note". An attribute that is a function is a listener: { click: run }. */
export function h(tag, ...content) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes.filter(Boolean));
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else if (key === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, content);
}

/** Content may be nested in arrays. What is false or empty is left out, so that `cond && h(...)` works. */
export function fill(element, ...content) {
  element.replaceChildren(...content.flat(Infinity).filter(Boolean));
  return element;
}

/** Attributes that stop a browser from mending what is typed. */
export const VERBATIM = { spellcheck: "false", autocapitalize: "off", autocomplete: "off", autocorrect: "off" };

export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

const drawn = new WeakMap();

/** Fill it only if `state` differs from last time, so that a poll takes away nobody's focus or selection. */
export function refill(element, state, content) {
  const key = JSON.stringify(state);
  if (drawn.get(element) !== key) fill(element, content());
  drawn.set(element, key);
}

export const button = (label, click, kind = "") => h(`button.${kind}`, { type: "button", click }, label);

/** A button that may appear under the pointer between the clicks of a double click, and ignores the second. */
export const deliberateButton = (label, click) => button(label, (event) => event.detail > 1 || click());

export function notice(kind, headline, detail, ...actions) {
  const words = h("p", h("strong", headline), " ", detail);
  return h(`div.notice.${kind}`, words, actions.some(Boolean) && h("div.actions", actions));
}

export function announce(words) {
  document.getElementById("announcer").textContent = words;
}

export const counted = (count, noun) => `${count.toLocaleString("en-GB")} ${noun}${count === 1 ? "" : "s"}`;

export const listing = (names) => new Intl.ListFormat("en-GB").format(names);

/** A cause starts in lower case. Its first word may be a user's name for something, which must keep its case. */
export const sentence = (words) =>
  words.replace(/^(the|this|these|there|no|in|it) /, (s) => s[0].toUpperCase() + s.slice(1));

export const when = (seconds) =>
  new Date(seconds * 1000).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

export const isCommand = (event) => (event.ctrlKey || event.metaKey) && !event.altKey;
