// The screen Calibrate for a room: its size, its stations' places, and a walk for their headings.

import { ask, trying } from "./dialog.js";
import { h } from "./dom.js";
import { rounded } from "./format.js";
import { editStation, planCard, stationsCard } from "./layout.js";
import { placeOf } from "./map_floor.js";
import { calibrate, live } from "./server.js";
import { actions, button, card, checkRow, hint, list, primary } from "./widgets.js";

const act = (action) => trying(() => calibrate(action));
let fitting = false;

async function finish() {
  fitting = true;
  live.onChange();
  await act("finish")();
  fitting = false;
}

function askPlace(point) {
  const [x, y] = point.map((value) => rounded(value, 0.01));
  ask("Where you stand", {
    text: "Stay there for three seconds after you press the button.",
    fields: [
      { key: "x_m", label: "x (m)", value: x, number: true },
      { key: "y_m", label: "y (m)", value: y, number: true },
    ],
    buttons: { "I am here": (place) => calibrate("take", place) },
  });
}

function walking({ places, wanted, text, references }) {
  const panel = card(
    "Walk",
    h("p", {}, "Carry one transmitter slowly all round the room, and across it."),
    hint(
      "With only two stations, also stop at two or three places and tap the map where you stand.",
    ),
    h("progress", { value: Math.min(places / wanted, 1), "aria-label": "Places" }),
    h("p", {}, h("strong", {}, `${places} places so far`)),
    h(
      "p",
      { class: "progress", role: "status" },
      fitting ? "Finding the headings. This takes some seconds." : text,
    ),
    actions(
      button("Find the headings", finish, { class: "primary", disabled: fitting }),
      button("Stop", act("stop")),
    ),
  );
  const pins = references.map((own, index) => ({ place: placeOf(own), name: String(index + 1) }));
  return { panel, map: { pins, onTap: askPlace } };
}

export function calibrateRoom(calibration) {
  if (live.role !== "control")
    return {
      panel: card("Calibrate", hint("This link only views. The other link sets the room up.")),
    };
  if (live.status.locked.stations) {
    const text =
      "Files are fused only once. To find the headings from them, run fuse with --find-headings.";
    return { panel: card("Calibrate", hint(text)) };
  }
  if (calibration.state === "walking") return walking(calibration);
  if (calibration.state === "found") {
    const choice = actions(
      primary("Use these", act("accept")),
      button("Walk on", act("resume")),
      button("Discard", act("stop")),
    );
    return {
      panel: card(
        "Headings found",
        list(calibration.headings.map((each) => checkRow(each))),
        choice,
      ),
    };
  }
  const headings = card(
    "3. Find the headings",
    hint(
      "A heading that is 15° off puts positions over a metre out. A walk round the room finds the true ones.",
    ),
    hint("Calibrate each station on its own page first."),
    actions(primary("Start a walk", act("walk"))),
  );
  return {
    panel: [planCard("1. Describe the room"), stationsCard("2. Place the stations"), headings],
    map: { onStation: editStation },
  };
}
