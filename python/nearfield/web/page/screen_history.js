// The screen History: the map at an earlier time, and the fixes as CSV.

import { trying } from "./dialog.js";
import { h } from "./dom.js";
import { transmitterRows } from "./marks.js";
import { live, request, url } from "./server.js";
import { SHOWN_S, Trails } from "./trails.js";
import { actions, button, card, hint, list } from "./widgets.js";

const PERIODS = {
  "10 minutes": 600,
  "1 hour": 3600,
  "1 day": 86400,
  Everything: Infinity,
};
const SPEEDS = { "Real time": 1, "5 times": 5, "20 times": 20 };
const RETRY_MS = 2000;

const chosen = { period: 600, speed: 1 };
/** The time shown, and the end of the slider. Both stay put while new fixes come. */
let at = null;
let end = null;
let playedAt = null;
let loaded = { from: 0, to: 0, fixes: [] };
let loading = false;

export function leaveHistory() {
  at = end = playedAt = null;
  loaded = { from: 0, to: 0, fixes: [] };
}

/** One request at a time, so that dragging the slider does not flood the server. */
async function load() {
  if (loading || (loaded.from <= at - SHOWN_S && at <= loaded.to)) return;
  loading = true;
  const span = { from: Math.floor(at - SHOWN_S - 5), to: Math.min(at + SHOWN_S, end) + 0.001 };
  await trying(async () => {
    try {
      loaded = {
        ...span,
        fixes: await request("GET", "api/fixes", undefined, { ...span, drawn: 1 }),
      };
    } catch (error) {
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
      throw error;
    }
  })();
  loading = false;
  live.onChange();
}

function goTo(time) {
  at = time;
  live.onChange();
}

function menu(text, key, options) {
  function onchange({ target }) {
    chosen[key] = Number(target.value);
    live.onChange();
  }
  const listed = Object.entries(options).map(([name, value]) =>
    h("option", { value, selected: value === chosen[key] }, name),
  );
  return h("label", {}, text, h("select", { onchange }, listed));
}

/** As a field of the type datetime-local has it. */
function localText(seconds) {
  const date = new Date(1000 * seconds);
  return new Date(date - 60000 * date.getTimezoneOffset()).toISOString().slice(0, 19);
}

export function historyScreen() {
  const { span, stored } = live.status.history;
  const kept =
    !stored &&
    hint(
      "Only the last few minutes are kept, until the next restart. Start with --history FILE to keep more.",
    );
  if (!span)
    return { map: { shown: [] }, panel: card("History", hint("There are no fixes yet."), kept) };
  end ??= span[1];
  const start = Math.min(Math.max(span[0], end - chosen.period), end);
  at = Math.min(Math.max(at ?? end, start), end);
  if (playedAt) {
    at = Math.min(at + (loading ? 0 : (chosen.speed * (performance.now() - playedAt)) / 1000), end);
    playedAt = at < end && performance.now();
    live.onChange();
  }
  load();

  function play() {
    playedAt = !playedAt && performance.now();
    goTo(at < end ? at : start);
  }

  function jump({ target }) {
    if (!target.value) return;
    const time = Math.min(Math.max(new Date(target.value) / 1000, span[0]), span[1]);
    end = Math.min(Math.max(time + chosen.period / 2, span[0] + chosen.period), span[1]);
    goTo(time);
  }

  const trails = new Trails();
  for (const fix of loaded.fixes)
    if (fix.time <= at + 1e-3 && fix.time > at - SHOWN_S) trails.add(fix);
  const shown = trails.at(at);
  const when = new Date(1000 * at).toLocaleString();
  const slider = {
    type: "range",
    min: Math.floor(start),
    max: Math.ceil(end),
    step: "any",
    value: at,
  };
  const replay = card(
    "Replay",
    h("input", {
      id: "time",
      ...slider,
      "aria-label": "Time",
      "aria-valuetext": when,
      oninput: ({ target }) => goTo(Number(target.value)),
    }),
    actions(
      button(playedAt ? "Pause" : "Play", play, { id: "play", class: "primary" }),
      button("Latest", () => {
        end = span[1];
        goTo(end);
      }),
      h(
        "a",
        {
          class: "button",
          href: url("api/fixes.csv", { from: start - 0.001, to: end + 0.001 }),
          download: true,
        },
        "Download CSV",
      ),
    ),
    h("div", { class: "pair" }, menu("Period", "period", PERIODS), menu("Speed", "speed", SPEEDS)),
    h(
      "label",
      {},
      "Go to",
      h("input", {
        id: "go-to",
        type: "datetime-local",
        step: 1,
        min: localText(span[0]),
        value: localText(end),
        onchange: jump,
      }),
    ),
    kept,
  );
  const then = card(
    "At that time",
    list(transmitterRows(shown)) ||
      hint(loading ? "Loading." : "Nothing was heard in the half minute before."),
  );
  return { map: { shown, caption: when }, panel: [replay, then] };
}
