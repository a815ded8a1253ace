// The screen Calibrate for one array: its layout, a transmitter, and a walk or references.

import { ask, trying } from "./dialog.js";
import { h } from "./dom.js";
import { metres, roughly, rounded, size } from "./format.js";
import { ORIGIN, placeOf } from "./map_floor.js";
import { radioCard, signalsCard } from "./screen_band.js";
import { calibrate, canSet, live, now, set } from "./server.js";
import { OLD_S } from "./trails.js";
import { degrees, distance } from "./viewport.js";
import { actions, button, card, checkRow, hint, icon, list, primary, row } from "./widgets.js";

const act = (action, more) => trying(() => calibrate(action, more));
const named = (place) => `${rounded(place.theta_deg, 0.1)}°, ${metres(place.range_m)}`;

function askLayout() {
  const layout = live.status.array.assumed ? null : live.status.array.layout;
  ask("Antennas", {
    text: "Measure between the antennas' centres, to a millimetre or two. A change undoes the calibration.",
    fields: [
      {
        key: "shape",
        label: "Layout, seen from above",
        help: "A KrakenSDR's circle is usually numbered clockwise.",
        value:
          layout?.clockwise === false && layout.shape === "circle"
            ? "anticlockwise"
            : layout?.shape,
        options: {
          circle: "Circle, numbered clockwise",
          anticlockwise: "Circle, numbered anticlockwise",
          line: "Line",
        },
      },
      {
        key: "cm",
        label: "Radius of the circle, or spacing in the line (cm)",
        value: layout && rounded(100 * layout.size_m, 0.01),
        number: true,
      },
    ],
    buttons: {
      Save: ({ shape, cm }) =>
        set("layout", {
          shape: shape === "line" ? shape : "circle",
          size_m: cm / 100,
          clockwise: shape === "circle",
        }),
    },
  });
}

function layoutCard() {
  const { assumed, layout, elements_m: elements } = live.status.array;
  const shape = {
    line: () => `in a line, ${size(layout.size_m)} apart`,
    circle: () =>
      `in a circle of radius ${size(layout.size_m)}, numbered ${layout.clockwise ? "" : "anti"}clockwise`,
  }[layout?.shape];
  return card(
    "1. Check the antennas",
    h(
      "p",
      {},
      assumed
        ? `It does not know yet how your ${elements.length} antennas stand.`
        : `It expects ${elements.length} antennas ${shape?.() ?? "at the places shown on the map"}.`,
    ),
    !assumed && hint("If yours stand otherwise, every position will be wrong."),
    actions(
      canSet("layout") &&
        (assumed ? primary("Describe them", askLayout) : button("Change layout", askLayout)),
    ),
  );
}

function askReference(theta_deg, range_m) {
  ask("Take a reference", {
    text: "Measure from the middle of the array with a tape, and correct these numbers. Keep the transmitter still, upright and level with the antennas.",
    fields: [
      { key: "theta_deg", label: "Angle, as on the map (°)", value: theta_deg, number: true },
      { key: "range_m", label: "Distance (m)", value: range_m, number: true },
    ],
    buttons: { "It is there: take it": (place) => calibrate("take", place) },
  });
}

const progress = ({ state, text }) =>
  h("p", { class: "progress", role: "status", "data-state": state }, text);

function walking(calibration) {
  const [near, far] = calibration.ranges_m.map(roughly);
  const {
    view_deg: [low, high],
  } = live.status.array;
  const panel = card(
    `Walk: ${calibration.places ?? 0} places so far`,
    h(
      "p",
      {},
      `Carry the transmitter slowly ${high - low === 360 ? "all round" : "from side to side before"} the array, between ${near} and ${far} from it. Go in and out as you do.`,
    ),
    h("progress", { "aria-label": "Walking" }),
    progress(calibration),
    hint(
      "Hold it upright and level with the antennas, and keep your body out of the way. It ends by itself.",
    ),
    actions(button("Stop", act("stop"))),
  );
  const { signals, settings } = live.status;
  const heard = signals.filter((each) => each.received > now() - OLD_S);
  const crowded = hint("A walk needs one signal alone. Follow yours, and it starts again.");
  return {
    panel: [heard.length > 1 && !settings.follow && signalsCard("Which is yours?", crowded), panel],
  };
}

function askToStop() {
  ask("Stop without calibrating?", {
    text: "The references that you have taken will not be used. To use them, press Finish instead.",
    fields: [],
    buttons: { "Stop anyway": () => calibrate("stop") },
  });
}

function referencing(calibration) {
  const { offer, references = [], state } = calibration;
  const drop = ({ number }) =>
    button("Drop", act("drop", { number }), { "aria-label": `Drop reference ${number}` });
  const panel = card(
    "References",
    h(
      "p",
      {},
      offer
        ? [
            "Put the transmitter at ",
            h("strong", {}, named(offer)),
            ", or tap the map where you stand.",
          ]
        : "Tap the map where you stand.",
    ),
    offer &&
      hint(
        `That is x ${metres(offer.x_m)}, y ${metres(offer.y_m)}. About twelve references suit home-made antennas or a room.`,
      ),
    actions(
      offer &&
        button(
          "Take it here",
          act("take", { theta_deg: offer.theta_deg, range_m: offer.range_m }),
          { class: "primary", disabled: state === "listening" },
        ),
      offer && button("Skip", act("skip")),
      button("Type a place", () => askReference()),
    ),
    progress(calibration),
    actions(
      button("Finish", act("finish"), { disabled: state !== "ready" || !references.length }),
      button("Stop", references.length ? askToStop : act("stop")),
    ),
    list(references.map((own) => row(icon("ok"), `${own.number}: ${named(own)}`, drop(own)))),
  );
  const pins = references.map((own) => ({ place: placeOf(own), name: String(own.number) }));
  if (offer) pins.push({ place: placeOf(offer), name: "Next", wanted: true });
  const onTap = (point) =>
    askReference(rounded(degrees(ORIGIN, point), 1), rounded(distance(ORIGIN, point), 0.01));
  return { panel, map: { pins, onTap } };
}

function outcome({ in_use: inUse, state, text, findings }) {
  return card(
    "Now",
    list([
      checkRow(inUse, state === "done" && progress({ state, text })),
      ...(state === "failed"
        ? [row(icon("fault"), "The last attempt failed", null, hint(text))]
        : []),
      ...findings.map((finding) => row(icon("note"), "Found", null, hint(finding))),
    ]),
    inUse.value.startsWith("In use") &&
      actions(h("a", { class: "button primary", href: "#map" }, "See the map")),
  );
}

export function calibrateArray(calibration) {
  const active = !["idle", "done", "failed"].includes(calibration.state);
  if (live.role !== "control")
    return { panel: [outcome(calibration), active && progress(calibration)] };
  if (active) return (calibration.way === "walk" ? walking : referencing)(calibration);
  const way = (title, start, text) => row(null, title, start, hint(text));
  const ways = card(
    "4. Calibrate",
    list([
      way(
        "In the open",
        primary("Start a walk", act("walk")),
        "Carry the transmitter around for about a minute. You need no tape measure.",
      ),
      way(
        "In a room",
        button("Take references", act("references")),
        "Put the transmitter at measured places. Antennas with radials or a ground plate need this too.",
      ),
    ]),
    hint(
      "In a room, one array often gives only a direction. A position across the room takes two or three arrays and nearfield fuse.",
    ),
  );
  const choosing = hint(
    "Switch on the one that you will carry. If there are others on the air, follow yours.",
  );
  return {
    panel: [
      outcome(calibration),
      layoutCard(),
      radioCard("2. Tune the radio"),
      signalsCard("3. Choose a transmitter", choosing),
      ways,
    ],
  };
}
