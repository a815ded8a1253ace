// The frame round the screens, and when they are drawn.

import { drawBand } from "./band_plot.js";
import { calibrateArray } from "./calibrate_array.js";
import { calibrateRoom } from "./calibrate_room.js";
import { byId, h, patch } from "./dom.js";
import { ago } from "./format.js";
import { drawMap, stopPicking } from "./map.js";
import { bandScreen } from "./screen_band.js";
import { cureLink, healthScreen } from "./screen_health.js";
import { historyScreen, leaveHistory } from "./screen_history.js";
import { mapScreen } from "./screen_map.js";
import { connect, live, now } from "./server.js";
import { OLD_S } from "./trails.js";
import { card, hint, icon } from "./widgets.js";

/** Each returns its `panel`, and perhaps a `map` or a `band` to go with it. */
const SCREENS = {
  map: ["Map", mapScreen],
  band: ["Band", bandScreen],
  health: ["Health", healthScreen],
  calibrate: ["Calibrate", calibrateScreen],
  history: ["History", historyScreen],
};
const FRAME_MS = 45;
let due = false;
let drawnAt = 0;
/** When this changes, the panel holds something else, which is read from the top. */
let firstTitle = null;

function calibrateScreen() {
  const { calibration, kind } = live.status;
  const nothing = hint(
    "Nothing can be calibrated from here. In a flowgraph, give the Web Page block its pipeline or its fusion.",
  );
  if (!calibration) return { panel: card("Calibrate", nothing) };
  const { panel, map } = (kind === "room" ? calibrateRoom : calibrateArray)(calibration);
  return { panel, map: { shown: live.trails.at(now()), ...map } };
}

function header(screen) {
  const age = now() - live.lastFix;
  let [level, text] = ["ok", "Live"];
  if (!live.connected)
    [level, text] = live.status ? ["fault", "Disconnected"] : ["note", "Connecting"];
  else if (screen === "history") [level, text] = ["history", "Replay"];
  else if (!live.lastFix) [level, text] = ["note", "No fix yet"];
  else if (age > OLD_S) [level, text] = ["warning", `Last fix ${ago(age)}`];
  return [
    h("img", { src: "icon.svg", alt: "", width: 28, height: 28 }),
    h("h1", {}, live.status?.title ?? "nearfield"),
    live.status && live.role === "view" && h("span", { class: "pill" }, "View only"),
    h("span", { id: "connection", class: "pill" }, icon(level), text),
  ];
}

function worst() {
  const { checks = [] } = live.status ?? {};
  return (
    checks.find(({ level }) => level === "fault") ?? checks.find(({ level }) => level === "warning")
  );
}

function notice(screen) {
  const bar = (level, title, text, link) =>
    h(
      "div",
      { class: `notice ${level}`, role: "status" },
      icon(level),
      h("p", {}, h("strong", {}, `${title}. `), text),
      link,
    );
  if (!live.connected && (live.status || live.refusal)) {
    return bar(
      "fault",
      "Disconnected",
      live.refusal ?? "What you see is old. The page keeps trying to reconnect.",
    );
  }
  const check = worst();
  if (
    !check ||
    live.status.starting ||
    screen === "health" ||
    screen === "history" ||
    screen === check.screen
  )
    return null;
  return bar(
    check.level,
    `${check.name}: ${check.value.toLowerCase()}`,
    check.text,
    cureLink(check),
  );
}

function draw() {
  [due, drawnAt] = [false, performance.now()];
  const screen = Object.hasOwn(SCREENS, location.hash.slice(1)) ? location.hash.slice(1) : "map";
  const { panel, map, band } = live.status
    ? SCREENS[live.status.starting ? "health" : screen][1]()
    : {};
  const link = ([name, [title]]) =>
    h(
      "a",
      { href: `#${name}`, "aria-current": name === screen && "page" },
      icon(name),
      title,
      name === "health" && worst() && icon(worst().level),
    );
  document.title = `${SCREENS[screen][0]} · ${live.status?.title ?? "nearfield"}`;
  document.body.className = `${map || band ? "staged" : ""} ${live.connected ? "" : "disconnected"}`;
  byId("map-stage").hidden = !map;
  byId("band-stage").hidden = !band;
  patch(byId("header"), header(screen));
  patch(byId("screens"), Object.entries(SCREENS).map(link));
  patch(byId("notice"), notice(screen));
  const focused = byId("panel").contains(document.activeElement) && document.activeElement;
  const purpose = focused?.textContent;
  patch(byId("panel"), h("div", { id: `${screen}-screen`, class: "cards" }, panel));
  const title = `${screen} ${byId("panel").querySelector("h2")?.textContent.split(":")[0]}`;
  if (title !== firstTitle) byId("panel").scrollTop = 0;
  firstTitle = title;
  // The keyboard stays in the panel, and never on a button that has become another.
  const changed =
    focused instanceof HTMLButtonElement && focused.textContent !== purpose && !focused.id;
  if (focused && (changed || !focused.isConnected)) byId("panel").focus({ preventScroll: true });
  if (map) drawMap(map);
  if (band) drawBand(band);
}

/** However much arrives, there is one drawing at a time, and none while the page is hidden. */
live.onChange = () => {
  if (due) return;
  due = true;
  setTimeout(() => requestAnimationFrame(draw), drawnAt + FRAME_MS - performance.now());
};

addEventListener("hashchange", () => {
  leaveHistory();
  stopPicking();
});
addEventListener("keydown", ({ key }) => key === "Escape" && stopPicking());
setInterval(live.onChange, 1000);
live.onChange();
connect();
