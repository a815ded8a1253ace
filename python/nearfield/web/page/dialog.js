// Forms, which open over the page so that no update disturbs what is being typed.

import { byId, h } from "./dom.js";
import { actions, button, hint } from "./widgets.js";

const TOAST_MS = 8000;
let toastTimer;

/** Makes a handler that shows why `action` failed, if it does. */
export function trying(action) {
  return async (...values) => {
    byId("toast").textContent = "";
    try {
      await action(...values);
    } catch (error) {
      byId("toast").textContent = error.message;
      clearTimeout(toastTimer);
      toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
    }
  };
}

function input({ key, value, options, number, optional }) {
  if (options) {
    const listed = Object.entries(options).map(([own, text]) =>
      h("option", { value: own, selected: own === String(value) }, text),
    );
    return h("select", { name: key }, listed);
  }
  const kind = number ? { type: "number", step: "any" } : { maxlength: 64, autocomplete: "off" };
  return h("input", { name: key, value: value ?? "", required: !optional, ...kind });
}

/**
 * Each field has a `key` and a `label`, and perhaps a `value`, `help`, `options`, `number` and
 * `optional`. `buttons` maps a text to what it does with the values; the first is the main one.
 * The form stays open, with the reason, if that fails.
 */
export function ask(title, { text, fields, buttons }) {
  const dialog = byId("dialog");
  const error = h("p", { class: "error", role: "alert" });
  const [[mainText, main], ...others] = Object.entries(buttons).filter(([, action]) => action);

  async function run(action) {
    const values = fields.map(({ key, number }) => {
      const typed = form.elements.namedItem(key).value.trim();
      return [key, typed === "" ? null : number ? Number(typed) : typed];
    });
    try {
      await action(Object.fromEntries(values));
      if (form.isConnected) dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    run(main);
  }

  const form = h(
    "form",
    { onsubmit },
    h("h2", { id: "dialog-title" }, title),
    text && hint(text),
    fields.map((field) => [
      h("label", {}, field.label, input(field)),
      field.help && hint(field.help),
    ]),
    error,
    actions(
      h("button", { class: "primary" }, mainText),
      others.map(([own, action]) => button(own, () => run(action))),
      button("Cancel", () => dialog.close()),
    ),
  );
  dialog.replaceChildren(form);
  if (!dialog.open) dialog.showModal();
}
