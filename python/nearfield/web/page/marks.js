// How a transmitter is named and marked, alike on the map and in lists.

import { h, svg } from "./dom.js";
import { ago, megahertz, metres, roughly } from "./format.js";
import { live } from "./server.js";
import { OLD_S } from "./trails.js";
import { hint, icon, row } from "./widgets.js";

/** Each colour has its own shape. */
const SHAPES = [
  "M7 0a7 7 0 1 1-14 0 7 7 0 0 1 14 0",
  "M-6-6h12v12H-6z",
  "M0-8.5L8.5 0 0 8.5-8.5 0z",
  "M0-8l8 14H-8z",
  "M0 8l8-14H-8z",
];

/** Gives what `Trails.at` gave a `series` each. One that has a name always gets the same. */
export function withSeries(shown) {
  const names = (live.status.settings.names ?? []).map((each) => each.name);
  let next = names.length;
  return shown.map((each) => {
    const index = names.indexOf(each.fix.name);
    return { ...each, series: (index < 0 ? next++ : index) % SHAPES.length };
  });
}

export const words = (status) => live.status.statuses[status] ?? { title: status, text: "" };

/** It is filled if it can be trusted, and hollow if not. */
export function symbol(series, trusted, [x, y] = [0, 0]) {
  const kind = `symbol ${trusted ? "" : "hollow"}`;
  return svg("path", { class: kind, d: SHAPES[series], transform: `translate(${x} ${y})` });
}

export function label(fix, source) {
  const own = fix.name ?? (fix.frequency_hz ? megahertz(fix.frequency_hz) : "Transmitter");
  return fix.sources.length > 1
    ? `${own} ${source.track_id ?? fix.sources.indexOf(source) + 1}`
    : own;
}

function where(fix, source) {
  if (!source)
    return `Heard by ${[...new Set(fix.bearings.map((each) => each.station))].join(", ")}`;
  const error = source.error_m == null ? "" : `, within ${roughly(source.error_m)}`;
  if (source.theta_deg == null) return `x ${metres(source.x_m)}, y ${metres(source.y_m)}${error}`;
  const angle = `${source.theta_deg.toFixed(1)}°`;
  return source.x_m == null
    ? `Toward ${angle}`
    : `${metres(source.range_m)} away at ${angle}${error}`;
}

/** A line of a list for each source of what `Trails.at` gave. */
export function transmitterRows(shown) {
  return withSeries(shown).flatMap(({ fix, age, series }) =>
    (fix.sources.length ? fix.sources : [null]).map((source) => {
      const status = source?.status ?? "no_position";
      const { trusted, title, text } = words(status);
      const level = age > OLD_S ? "history" : status === "ok" ? "ok" : trusted ? "note" : "warning";
      const mark = {
        class: `icon series-${series}`,
        viewBox: "-12 -12 24 24",
        "aria-hidden": "true",
      };
      return row(
        svg("svg", mark, symbol(series, trusted && age <= OLD_S)),
        label(fix, source) + (source?.area ? ` in ${source.area}` : ""),
        h("span", { class: "value" }, icon(level), age > OLD_S ? ago(age) : title),
        h("p", { class: "numbers" }, where(fix, source)),
        status !== "ok" && hint(age > OLD_S ? `${title}. ${text}` : text),
      );
    }),
  );
}
