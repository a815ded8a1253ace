// The map, which the screens Map, Calibrate and History share.

import { trying } from "./dialog.js";
import { byId, h, patch, svg } from "./dom.js";
import { ago, rounded, short } from "./format.js";
import {
  circle,
  extent,
  floor,
  line,
  ORIGIN,
  placeOf,
  pointList,
  station,
  text,
} from "./map_floor.js";
import { label, symbol, withSeries, words } from "./marks.js";
import { live, set } from "./server.js";
import { OLD_S } from "./trails.js";
import { degrees, distance, toward, Viewport } from "./viewport.js";
import { button, icon, primary } from "./widgets.js";

const LETTER_PX = 8;
const UNDO_MS = 10000;
let scene = {};
/** Where the marks and labels of this drawing lie: `{ left, right, y }` of a line of text. */
let taken = [];
/** What taps on the map are for just now: `{ instruction, count, onDone, points }`. */
let tool = null;
/** The station that is being dragged: `{ index, own }`. */
let dragged = null;
/** The last one that was dragged, as it was `before`, and `at` what time. */
let moved = null;

const view = new Viewport(byId("floor"), { changed: () => live.onChange(), tap, grab });

/** Gathers taps. It ends after `count` of them, or else with the button Done. */
export function pick(instruction, count, onDone) {
  tool = { instruction, count, onDone, points: [] };
  byId("floor").focus();
  live.onChange();
}

export function stopPicking() {
  tool = null;
  live.onChange();
}

function finishPicking() {
  const { onDone, points } = tool;
  stopPicking();
  trying(onDone)(points);
}

function tap(point) {
  if (!tool) return scene.onTap?.(point);
  tool.points.push(point.map((value) => rounded(value, 0.001)));
  if (tool.points.length === tool.count) finishPicking();
  live.onChange();
}

function grab({ dataset: { move, turn } }, from) {
  if (tool || (move ?? turn) === undefined) return null;
  const index = Number(move ?? turn);
  const before = live.status.settings.stations[index];
  return {
    move(point) {
      const [x_m, y_m] = placeOf(before).map((value, axis) =>
        rounded(value + point[axis] - from[axis], 0.01),
      );
      const heading_deg = Math.round(degrees(placeOf(before), point)) % 360;
      dragged = { index, own: { ...before, ...(move ? { x_m, y_m } : { heading_deg }) } };
      live.onChange();
    },
    async drop(done) {
      if (done && dragged) {
        await trying(set)("stations", stations());
        moved = { before, at: performance.now() };
      } else if (done) scene.onStation(index);
      dragged = null;
      live.onChange();
    },
  };
}

function stations() {
  return (live.status.settings.stations ?? []).map((own, index) =>
    index === dragged?.index ? dragged.own : own,
  );
}

function reach(from) {
  return distance(from, view.centre) + Math.hypot(view.width, view.height) / view.scale;
}

function bearing(from, angle, name, awayPx) {
  return [
    line(view, [from, toward(from, angle, reach(from))], "bearing"),
    text(view, toward(from, angle, awayPx / view.scale), name, "bearing-name", [0, -4]),
  ];
}

function trails(points) {
  const trusted = points.filter((point) => words(point.status).trusted);
  return [...new Set(trusted.map((point) => point.track_id))].map((id) => {
    const places = trusted.filter((point) => point.track_id === id).map(placeOf);
    if (id !== undefined) return line(view, places, "trail");
    return svg("path", {
      class: "trail dots",
      d: places.map((each) => `M${view.toScreen(each)}h0`).join(""),
    });
  });
}

/** A label that lay across another transmitter's mark would seem to name that one. */
function reserveMarks() {
  const placed = scene.shown.flatMap(({ fix }) => fix.sources).filter((own) => own.x_m != null);
  taken = [...placed, ...stations()].map((own) => {
    const [x, y] = view.toScreen(placeOf(own));
    return { left: x - 9, right: x + 9, y: y + 5 };
  });
}

/** Away from the array and inside the map, and higher or lower if something is in its way. */
function labelBeside(place, name) {
  const [[x, y], width] = [view.toScreen(place), LETTER_PX * name.length];
  const outward = live.status.array && place[0] < 0 && x > width + 16;
  const left = outward || x + width + 16 > view.width ? x - 13 - width : x + 13;
  const isFree = (down) =>
    taken.every(
      (own) => Math.abs(own.y - y - down) > 14 || own.left > left + width || own.right < left,
    );
  const down = [-9, 18, -25, 34].find(isFree) ?? -9;
  taken.push({ left, right: left + width, y: y + down });
  return text(view, place, name, left < x ? "label end" : "label", [left < x ? -13 : 13, down]);
}

function sourceMarks({ fix, age, series }, source) {
  const { trusted } = words(source.status);
  const name = `${short(label(fix, source))}${trusted ? "" : " ?"}${age > OLD_S ? `, ${ago(age)}` : ""}`;
  const kind = { class: trusted ? "source" : "source doubted", "data-status": source.status };
  if (source.x_m == null) {
    const spread = Math.min(2 * (source.theta_std_deg ?? 30), 60);
    const edges = [-spread, 0, spread].map((turn) =>
      toward(ORIGIN, source.theta_deg + turn, 2 * reach(ORIGIN)),
    );
    return svg(
      "g",
      kind,
      svg("polygon", { class: "wedge", points: pointList(view, [ORIGIN, ...edges]) }),
      bearing(ORIGIN, source.theta_deg, fix.station ? `${name} from ${fix.station}` : name, 110),
    );
  }
  return svg(
    "g",
    kind,
    source.outline_m &&
      svg("polygon", { class: "outline", points: pointList(view, source.outline_m) }),
    symbol(series, trusted && age <= OLD_S, view.toScreen(placeOf(source))),
    labelBeside(placeOf(source), name),
  );
}

function transmitter(shown) {
  const { fix, points, age, series } = shown;
  const places = new Map(stations().map((own) => [own.station, placeOf(own)]));
  const bearings = (age > OLD_S ? [] : (fix.bearings ?? [])).filter((each) =>
    places.has(each.station),
  );
  return svg(
    "g",
    { class: `series-${series} ${age > OLD_S ? "old" : ""}`, "data-time": fix.time },
    bearings.map((each) => bearing(places.get(each.station), each.bearing_deg, each.station, 76)),
    trails(points),
    age <= OLD_S &&
      (fix.truth ?? []).map((each) => cross(view.toScreen(placeOf(each)), 5, "truth")),
    fix.sources.map((source) => sourceMarks(shown, source)),
  );
}

function cross([x, y], half, kind) {
  return svg("path", {
    class: kind,
    d: `M${x - half} ${y}h${2 * half}M${x} ${y - half}v${2 * half}`,
  });
}

function pins() {
  return [
    (scene.pins ?? []).map(({ place, name, wanted }) => [
      circle(view, place, wanted ? 13 : 9, { class: wanted ? "pin wanted" : "pin" }),
      text(view, place, name, "label middle", [0, wanted ? -19 : 4]),
    ]),
    tool && svg("polygon", { class: "area drawing", points: pointList(view, tool.points) }),
    tool?.points.map((point) => circle(view, point, 4, { class: "handle" })),
    (tool || scene.onTap) && cross([view.width / 2, view.height / 2], 12, "crosshair"),
  ];
}

function undoing() {
  if (tool || !scene.onStation || !moved || performance.now() > moved.at + UNDO_MS) return null;
  const { before } = moved;
  const undo = trying(() => {
    moved = null;
    return set(
      "stations",
      stations().map((own) => (own.station === before.station ? before : own)),
    );
  });
  return h(
    "div",
    { class: "caption" },
    h("span", {}, `${before.station} is changed.`),
    button("Undo", undo),
  );
}

function tools() {
  const zooming = (name, title, action) =>
    button(icon(name), action, { "aria-label": title, title });
  return [
    h(
      "div",
      { class: "zoom" },
      zooming("plus", "Zoom in", () => view.zoom(1.5)),
      zooming("minus", "Zoom out", () => view.zoom(1 / 1.5)),
      zooming("fit", "Show everything", () => view.fit()),
    ),
    undoing(),
    (tool || scene.caption) &&
      h(
        "div",
        { class: "caption" },
        h("span", {}, tool?.instruction ?? scene.caption),
        tool && !tool.count && tool.points.length > 2 && primary("Done", finishPicking),
        tool && button("Cancel", stopPicking),
      ),
  ];
}

/**
 * `shown` comes from `Trails.at`. There may be `pins`, a `caption` and `onTap(point)`. With
 * `onStation(index)`, which a tap on a station calls, the stations can be dragged and turned.
 */
export function drawMap(wanted) {
  scene = wanted;
  view.update(extent(live.status));
  if (!view.width) return;
  reserveMarks();
  patch(byId("floor"), [
    svg("g", {}, floor(view, live.status)),
    svg("g", { id: "transmitters" }, withSeries(scene.shown).map(transmitter)),
    svg(
      "g",
      {},
      stations().map((own, index) => station(view, own, index, Boolean(scene.onStation))),
    ),
    svg("g", {}, pins()),
  ]);
  patch(byId("map-tools"), tools());
}
