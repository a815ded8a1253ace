// The cards in which the room is laid out: its plan, its size, its stations and its areas.

import { ask, trying } from "./dialog.js";
import { h } from "./dom.js";
import { metres, rounded } from "./format.js";
import { pick } from "./map.js";
import { canSet, live, request, set } from "./server.js";
import { distance } from "./viewport.js";
import { actions, button, card, hint, list, row } from "./widgets.js";

const settings = () => live.status.settings;
const number = (key, label, value, more) => ({ key, label, value, number: true, ...more });

/** Sets a list anew with `item` in place of the one called `name`, or added, or with neither. */
export function replace(key, nameKey, name, item) {
  const items = [...settings()[key]];
  const index = items.findIndex((each) => each[nameKey] === name);
  items.splice(index < 0 ? items.length : index, 1, ...(item ? [item] : []));
  return set(key, items);
}

function choosePlan() {
  const chooser = h("input", { type: "file", accept: "image/png,image/jpeg" });
  chooser.onchange = trying(async () => {
    await request("PUT", "api/plan", chooser.files[0]);
    scalePlan();
  });
  chooser.click();
}

function scalePlan() {
  const { plan } = settings();
  ask("Scale of the plan", {
    text: "Type how wide the whole picture is, or measure a wall whose length you know.",
    fields: [
      number("width_m", "Width of the picture (m)", plan.width_m),
      number("x_m", "x of its left edge (m)", plan.x_m),
      number("y_m", "y of its lower edge (m)", plan.y_m),
    ],
    buttons: {
      Save: (values) => set("plan", values),
      "Measure a wall": measurePlan,
      Remove: () => set("plan", null),
    },
  });
}

function measurePlan() {
  pick(
    "Tap the room's lower left corner, and then the other end of a wall from there.",
    2,
    ([corner, end]) =>
      ask("Length of that wall", {
        text: "The first corner becomes the origin, from which the stations' places are measured.",
        fields: [number("wall", "Length (m)")],
        buttons: {
          Save({ wall }) {
            const { width_m, x_m, y_m } = settings().plan;
            const scaled = (value) => rounded((value * wall) / distance(corner, end), 0.001);
            return set("plan", {
              width_m: scaled(width_m),
              x_m: scaled(x_m - corner[0]),
              y_m: scaled(y_m - corner[1]),
            });
          },
        },
      }),
  );
}

function sizeRoom() {
  const [width, depth] = settings().area ?? [];
  ask("Size of the room", {
    text: "It is measured from the lower left corner. No position is put outside it.",
    fields: [
      number("width", "Width, along x (m)", width),
      number("depth", "Depth, along y (m)", depth),
    ],
    buttons: {
      Save: (values) => set("area", [values.width, values.depth]),
      "No walls": width && (() => set("area", null)),
    },
  });
}

function askStation(own, known) {
  const change = (item) => replace("stations", "station", known ? own.station : null, item);
  ask(known ? "Station" : "New station", {
    fields: [
      { key: "station", label: "Name", value: own.station, help: "The name that its fixes carry." },
      number("x_m", "x (m)", own.x_m),
      number("y_m", "y (m)", own.y_m),
      number("heading_deg", "Heading (°)", own.heading_deg, {
        help: "Where its 0° points, anticlockwise from +x. On a circle, that is toward antenna 0. A walk can correct it.",
      }),
      number("z_m", "Height above the floor (m), if known", own.z_m, { optional: true }),
    ],
    buttons: {
      Save(values) {
        // Another viewer may have changed the other fields meanwhile.
        const latest = settings().stations.find((each) => known && each.station === own.station);
        const typed = Object.entries(values).filter(([key, value]) => value !== own[key]);
        return change({ ...(latest ?? own), ...Object.fromEntries(typed) });
      },
      Remove: known && (() => change(null)),
    },
  });
}

export const editStation = (index) => askStation(settings().stations[index], true);

function addStation(station) {
  pick(`Tap where ${station ?? "the station"} stands.`, 1, ([[x, y]]) =>
    askStation({ station, x_m: rounded(x, 0.01), y_m: rounded(y, 0.01), heading_deg: 0 }, false),
  );
}

function askArea(own) {
  const change = (item) => replace("areas", "name", own.name, item);
  ask(own.name ? "Area" : "New area", {
    fields: [{ key: "name", label: "Name", value: own.name, help: "Such as kitchen." }],
    buttons: {
      Save: (values) => change({ ...own, ...values }),
      Remove: own.name && (() => change(null)),
    },
  });
}

const edit = (name, action) => button("Edit", action, { "aria-label": `Edit ${name}` });

export function planCard(title = "Floor plan") {
  const { plan, area } = settings();
  return card(
    title,
    hint(
      area ? `The room is ${metres(area[0])} wide and ${metres(area[1])} deep. ` : "",
      "A plan is a PNG or a JPEG of up to 8 MB.",
    ),
    actions(
      canSet("area") && button("Room size", sizeRoom),
      button(plan ? "Replace plan" : "Add plan", choosePlan),
      plan && button("Plan scale", scalePlan),
    ),
  );
}

export function stationsCard(title = "Stations") {
  const numbers = (own) =>
    h(
      "p",
      { class: "numbers" },
      `x ${metres(own.x_m)}, y ${metres(own.y_m)}, heading ${own.heading_deg.toFixed(0)}°`,
    );
  const place = (name) =>
    button("Place", () => addStation(name), { class: "primary", "aria-label": `Place ${name}` });
  return card(
    title,
    hint("Drag a station to move it, and drag the tip of its arrow to turn it."),
    list([
      ...live.status.unlisted.map((name) =>
        row(null, name, place(name), hint("It sends fixes, but has no place yet.")),
      ),
      ...settings().stations.map((own, index) =>
        row(
          null,
          own.station,
          edit(own.station, () => editStation(index)),
          numbers(own),
        ),
      ),
    ]),
    actions(button("Add station", () => addStation())),
  );
}

export function areasCard() {
  const draw = () =>
    pick("Tap each corner of the area in turn.", 0, (corners_m) => askArea({ corners_m }));
  return card(
    "Areas",
    hint("A position inside an area gets its name, here, in the history and in Home Assistant."),
    list(
      settings().areas.map((own) =>
        row(
          null,
          own.name,
          edit(own.name, () => askArea(own)),
        ),
      ),
    ),
    actions(button("Draw area", draw)),
  );
}
