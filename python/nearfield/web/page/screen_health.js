// The screen Health: every check with its cure, and the latest warnings.

import { ask } from "./dialog.js";
import { h } from "./dom.js";
import { clock } from "./format.js";
import { canSet, live, set, url } from "./server.js";
import { actions, button, card, checkRow, hint, icon, list, row } from "./widgets.js";

export function cureLink({ screen = null }) {
  const name = screen ?? "health";
  return h("a", { class: "button", href: `#${name}` }, `${name[0].toUpperCase()}${name.slice(1)}`);
}

function locate() {
  const own = live.status.settings.location ?? {};
  const field = (key, label, help) => ({ key, label, help, value: own[key], number: true });
  ask("Location", {
    text: "Where the origin of the map lies on the Earth.",
    fields: [
      field("latitude_deg", "Latitude (°)"),
      field("longitude_deg", "Longitude (°)"),
      field(
        "heading_deg",
        "Compass direction of +x (°)",
        "On a circle, +x points toward antenna 0.",
      ),
    ],
    buttons: { Save: (values) => set("location", values) },
  });
}

export function healthScreen() {
  const { checks, warnings, statuses, version, settings } = live.status;
  const groups = [...new Set(checks.map((check) => check.group))].map((group) => {
    const own = checks.filter((check) => check.group === group);
    return card(
      group,
      list(
        own.map((check) =>
          checkRow(check, check.screen && check.level !== "ok" && actions(cureLink(check))),
        ),
      ),
    );
  });
  const warned = warnings.map(({ time, text }) =>
    row(icon("warning"), clock(time), null, hint(text)),
  );
  const meanings = Object.values(statuses);
  return {
    panel: [
      groups,
      card("Latest warnings", list(warned) || hint("There have been none.")),
      card(
        "What a status means",
        list(meanings.map(({ title, text }) => row(null, title, null, hint(text)))),
      ),
      card(
        "DF-Aggregator",
        hint(
          "Give it the address of ",
          h("a", { href: url("doa.xml") }, "doa.xml"),
          settings.location ? "." : ", and set the location first.",
        ),
        actions(canSet("location") && button("Set location", locate)),
        hint(`This is gr-nearfield ${version}.`),
      ),
    ],
  };
}
