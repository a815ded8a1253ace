// The screen Map: what is heard now, and where.

import { trying } from "./dialog.js";
import { megahertz } from "./format.js";
import { areasCard, editStation, planCard, stationsCard } from "./layout.js";
import { stopPicking } from "./map.js";
import { transmitterRows, words } from "./marks.js";
import { canSet, live, now, set } from "./server.js";
import { actions, button, card, hint, list, primary } from "./widgets.js";

let editing = false;

function toggleEditing() {
  editing = !editing;
  stopPicking();
}

export function mapScreen() {
  const shown = live.trails.at(now());
  const { follow, stations } = live.status.settings;
  if (editing && canSet("areas")) {
    const panel = [
      actions(primary("Finish editing", toggleEditing)),
      canSet("stations") && stationsCard(),
      areasCard(),
      planCard(),
    ];
    return { map: { shown, onStation: canSet("stations") && editStation }, panel };
  }
  const simulated = shown.some(({ fix }) => fix.truth);
  const transmitters = card(
    "Transmitters",
    list(transmitterRows(shown)) ||
      hint("Nothing is being heard. Switch a transmitter on, and look for it on the Band screen."),
    follow && hint(`Only ${megahertz(follow.frequency_hz)} is followed.`),
    actions(
      follow &&
        canSet("follow") &&
        button(
          "Stop following",
          trying(() => set("follow", null)),
        ),
      canSet("areas") && button(stations ? "Edit the room" : "Edit areas and plan", toggleEditing),
    ),
  );
  const key = card(
    "Reading the map",
    hint(
      `A filled mark is a position. ${words("ok").text} A hollow one is old or in doubt. A dashed line is a direction.`,
      simulated && " A small cross is the true place in this simulation.",
    ),
  );
  return { map: { shown }, panel: [transmitters, key] };
}
