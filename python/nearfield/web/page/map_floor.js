// The parts of the map that stand still: the grid, the plan, the areas, the array and the stations.

import { svg } from "./dom.js";
import { multiples, niceStep, short } from "./format.js";
import { live, url } from "./server.js";
import { distance, toward } from "./viewport.js";

export const ORIGIN = [0, 0];
const HANDLE_PX = 46;
const picture = new Image();
picture.onload = () => live.onChange();

export const pointList = (view, points) =>
  points.map((point) => view.toScreen(point).map((v) => v.toFixed(1))).join(" ");
export const placeOf = (thing) => [thing.x_m, thing.y_m];

export function text(view, point, content, kind, [right, down] = [0, 0]) {
  const [x, y] = view.toScreen(point);
  return svg("text", { class: kind, x: (x + right).toFixed(1), y: (y + down).toFixed(1) }, content);
}

export function line(view, points, kind) {
  return svg("polyline", { class: kind, points: pointList(view, points) });
}

export function circle(view, point, r, attributes) {
  const [cx, cy] = view.toScreen(point);
  return svg("circle", { cx, cy, r, ...attributes });
}

/** The lower left and the upper right corner of the plan, once its picture has come. */
function planCorners(plan) {
  if (!plan) return [];
  const address = url("api/plan", { digest: plan.digest }).href;
  if (picture.src !== address) picture.src = address;
  if (!picture.complete || !picture.naturalWidth) return [];
  const depth = (plan.width_m * picture.naturalHeight) / picture.naturalWidth;
  return [placeOf(plan), [plan.x_m + plan.width_m, plan.y_m + depth]];
}

function arc({ view_deg: [low, high] }, radius) {
  return multiples(low, high, 3).map((angle) => toward(ORIGIN, angle, radius));
}

/** The points that the whole map holds. */
export function extent({ settings, array }) {
  const points = [
    ...(array ? [ORIGIN, ...arc(array, array.region_m[1])] : []),
    ...(settings.area ? [ORIGIN, settings.area] : []),
    ...planCorners(settings.plan),
    ...settings.areas.flatMap((area) => area.corners_m),
    ...(settings.stations ?? []).map(placeOf),
  ];
  return array || settings.area || settings.plan ? points : [...points, [-1, -1], [6, 5]];
}

function grid(view) {
  const step = niceStep(56 / view.scale);
  const [[left, high], [right, low]] = [
    view.toFloor([0, 0]),
    view.toFloor([view.width, view.height]),
  ];
  const upright = (x) => [
    line(
      view,
      [
        [x, low],
        [x, high],
      ],
      "grid",
    ),
    text(view, [x, low], `${x} m`, "tick", [4, -6]),
  ];
  const level = (y) => [
    line(
      view,
      [
        [left, y],
        [right, y],
      ],
      "grid",
    ),
    text(view, [left, y], `${y} m`, "tick", [6, -4]),
  ];
  const margin = 28 / view.scale;
  return [
    multiples(left + margin, right - margin, step).map(upright),
    multiples(low + margin, high - margin / 2, step).map(level),
  ];
}

function plan(view, settings) {
  const [[left, bottom], [right, top]] = planCorners(settings.plan)
    .map((each) => view.toScreen(each))
    .concat([[], []]);
  if (left === undefined) return null;
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  return svg("image", { class: "plan", href: picture.src, ...box });
}

function area(view, { name, corners_m: corners }) {
  const corner = corners.reduce((best, each) =>
    each[1] - each[0] > best[1] - best[0] ? each : best,
  );
  return [
    svg("polygon", { class: "area", points: pointList(view, corners) }),
    text(view, corner, short(name), "area-name", [8, 18]),
  ];
}

function antennas(view, array) {
  const [elements, far] = [array.elements_m, array.region_m[1]];
  const apart = distance(elements[0], elements[1]) * view.scale;
  const [low, high] = array.view_deg;
  const step = niceStep(40 / view.scale);
  const outermost =
    distance(ORIGIN, view.centre) + Math.hypot(view.width, view.height) / view.scale;
  const angles = multiples(low, high - low === 360 ? high - 1 : high, 30);
  return [
    svg("polygon", { class: "region", points: pointList(view, arc(array, far)) }),
    angles.map((angle) => [
      line(view, [ORIGIN, toward(ORIGIN, angle, far)], "grid"),
      text(
        view,
        toward(ORIGIN, angle, far + 18 / view.scale),
        `${angle % 360}°`,
        "tick middle",
        [0, 4],
      ),
    ]),
    multiples(step, Math.min(far, outermost), step)
      .slice(-40)
      .map((radius) => [
        line(view, arc(array, radius), "grid"),
        text(view, toward(ORIGIN, low + 105, radius), `${radius} m`, "tick middle", [0, 12]),
      ]),
    elements.map((point, channel) => [
      circle(view, point, apart > 18 ? 8 : 3, { class: "antenna" }),
      apart > 18 && text(view, point, String(channel), "antenna-number", [0, 4]),
    ]),
  ];
}

/** While it is `editable`, its body drags it and the tip of its arrow turns it. */
export function station(view, own, index, editable) {
  const place = placeOf(own);
  const tip = toward(place, own.heading_deg, (editable ? HANDLE_PX : 24) / view.scale);
  const below = Math.sin((own.heading_deg * Math.PI) / 180) >= 0;
  return svg(
    "g",
    { class: "station" },
    line(view, [place, tip], "heading"),
    circle(view, place, 8, { class: "antenna" }),
    text(view, place, short(own.station), "label middle", [0, below ? 24 : -15]),
    editable && [
      circle(view, tip, 7, { class: "handle" }),
      circle(view, tip, 20, { class: "grip", "data-turn": index }),
      circle(view, place, 22, { class: "grip", "data-move": index }),
    ],
  );
}

export function floor(view, { settings, array }) {
  const [width, depth] = settings.area ?? [];
  const walls = width && pointList(view, [ORIGIN, [width, 0], [width, depth], [0, depth]]);
  return [
    walls && svg("polygon", { class: "room", points: walls }),
    array && antennas(view, array),
    plan(view, settings),
    !array && grid(view),
    settings.areas.map((each) => area(view, each)),
  ];
}
