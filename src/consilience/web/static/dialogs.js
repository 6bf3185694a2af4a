// Questions and messages that wait for an answer.

import { button, fill, h, notice, sentence } from "./dom.js";

export function dialog(title, content, kind = "") {
  const element = h(`dialog.${kind}`, { "aria-label": title, close: () => element.remove() }, h("h2", title), content);
  document.body.append(element);
  element.showModal();
  return element;
}

function tell(title, ...paragraphs) {
  const close = button("Close", () => shown.close(), "primary");
  const shown = dialog(title, [paragraphs.map((words) => words && h("p", words)), h("div.actions", close)]);
}

export const complain = (title) => (error) => tell(title, sentence(error.message), error.fix);

/** `choices` are [label, action, kind of button]. Cancel comes first, and has the focus. */
export function offer(title, words, choices) {
  const choose = (action) => () => {
    shown.close();
    action();
  };
  const buttons = choices.map(([label, action, kind]) => button(label, choose(action), kind));
  const cancel = button("Cancel", () => shown.close());
  const shown = dialog(title, [h("p", words), h("div.actions", cancel, buttons)]);
}

export const confirm = (title, words, verb, action) => offer(title, words, [[verb, action, "danger"]]);

/** If `action` refuses the name, the dialog stays open and says why. */
export function askName({ title, words, label, value, verb }, action) {
  const input = h("input", { type: "text", value, required: true, spellcheck: "false", autocomplete: "off" });
  const problem = h("div", { role: "alert" });
  const agree = h("button.primary", verb);
  const submit = async (event) => {
    event.preventDefault();
    agree.disabled = true;
    try {
      await action(input.value.trim());
      shown.close();
    } catch (error) {
      fill(problem, notice("caution", sentence(error.message), error.fix));
      input.focus();
    }
    agree.disabled = false;
  };
  const choices = h(
    "div.actions",
    button("Cancel", () => shown.close()),
    agree,
  );
  const shown = dialog(title, h("form", { submit }, h("p", words), h("label.field", label, input), problem, choices));
  input.select();
}

/** A button that opens a list of others. `entries` are [label, action]. */
export function menu(label, entries, kind = "") {
  const close = () => (element.open = false);
  const choose = (action) => () => {
    close();
    element.firstChild.focus();
    action();
  };
  const listeners = {
    keydown: (event) => event.key === "Escape" && choose(() => {})(),
    focusout: (event) => element.contains(event.relatedTarget) || close(),
  };
  // Safari does not focus a button on a click, and the list would close first.
  const list = h("div.menu-list", { mousedown: (event) => event.preventDefault() });
  fill(
    list,
    entries.map(([words, action]) => button(words, choose(action))),
  );
  const element = h(`details.menu.${kind}`, listeners, h("summary", label), list);
  return element;
}
