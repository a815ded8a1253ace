// The parts that every screen is made of.

import { h, svg } from "./dom.js";

const ICONS = {
  map: "M12 21s7-6.3 7-11.5a7 7 0 0 0-14 0C5 14.7 12 21 12 21zM14.5 9.5a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0",
  band: "M2 19h4l3-14 3 14h2l2-8 2 8h4",
  health: "M2 12h5l2.5-6 5 12 2.5-6h5",
  calibrate: "M12 2v5m0 10v5M2 12h5m10 0h5M19 12a7 7 0 1 1-14 0 7 7 0 0 1 14 0",
  history: "M12 7v5l3 2M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0",
  ok: "M5 12.5l4.5 4.5L19 7.5",
  note: "M12 11v6m0-9.5v.1M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0",
  warning: "M12 10v4m0 3v.1M12 3.5l9.5 16.5h-19z",
  fault: "M9 9l6 6m0-6l-6 6M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3z",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  fit: "M4 9V4h5m6 0h5v5m0 6v5h-5m-6 0H4v-5",
};
const LEVELS = { ok: "Good", note: "Note", warning: "Warning", fault: "Fault" };

/** An icon for a level also says the level to a screen reader. */
export function icon(name) {
  const label = LEVELS[name]
    ? { role: "img", "aria-label": LEVELS[name] }
    : { "aria-hidden": "true" };
  return svg(
    "svg",
    { class: `icon ${name}`, viewBox: "0 0 24 24", ...label },
    svg("path", { d: ICONS[name] }),
  );
}

export function button(text, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, text);
}

export const primary = (text, onclick) => button(text, onclick, { class: "primary" });
export const actions = (...buttons) => h("div", { class: "actions" }, buttons);
export const hint = (...text) => h("p", { class: "hint" }, text);
export const card = (title, ...children) =>
  h("section", { class: "card" }, h("h2", {}, title), children);
export const list = (rows) => rows.length > 0 && h("ul", {}, rows);

/** A line of a list: a mark, a name with a value or buttons beside it, and details below. */
export function row(mark, name, beside, ...details) {
  return h(
    "li",
    { class: "row" },
    mark,
    h(
      "div",
      { class: "body" },
      h("div", { class: "line" }, h("strong", {}, name), beside),
      details,
    ),
  );
}

export function checkRow(check, ...more) {
  const meter =
    check.meter != null && h("progress", { value: check.meter, "aria-label": check.name });
  const value = h("span", { class: "value" }, check.value);
  return row(icon(check.level), check.name, value, meter, check.text && hint(check.text), more);
}
