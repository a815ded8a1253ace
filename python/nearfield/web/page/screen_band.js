// The screen Band: the signals that were found, and the radio's tuning.

import { ask, trying } from "./dialog.js";
import { h } from "./dom.js";
import { ago, kilohertz, megahertz, rounded } from "./format.js";
import { replace } from "./layout.js";
import { canSet, live, now, set } from "./server.js";
import { OLD_S } from "./trails.js";
import { actions, button, card, hint, list, row } from "./widgets.js";

function askSignal(signal) {
  if (!canSet("names")) return;
  const channel = ({ mhz, khz }) => ({ frequency_hz: mhz * 1e6, bandwidth_hz: khz * 1e3 });
  const named = live.status.settings.names.find((each) => each.name === signal.name);

  async function name(values) {
    if (values.name || named) {
      await replace(
        "names",
        "name",
        signal.name,
        values.name && { name: values.name, ...channel(values) },
      );
    }
  }

  async function follow(values) {
    await set("follow", channel(values));
    if (values.name !== (signal.name ?? null)) await name(values);
  }

  ask("Signal", {
    text: "Following it leaves all the other signals out.",
    fields: [
      {
        key: "name",
        label: "Name",
        value: signal.name,
        optional: true,
        help: "Such as keys. Leave it empty for none.",
      },
      {
        key: "mhz",
        label: "Frequency (MHz)",
        value: rounded((named ?? signal).frequency_hz / 1e6, 1e-4),
        number: true,
      },
      {
        key: "khz",
        label: "Width of its channel (kHz)",
        value: (named?.bandwidth_hz ?? signal.channel_hz) / 1e3,
        number: true,
      },
    ],
    buttons: { "Save name": name, Follow: follow },
  });
}

function signalRow(signal) {
  const title = signal.name ?? megahertz(signal.frequency_hz);
  const age = now() - signal.received;
  const heard = signal.received ? (age > OLD_S ? `heard ${ago(age)}` : "on now") : "not heard";
  const facts = [
    signal.name && megahertz(signal.frequency_hz),
    signal.bandwidth_hz && `${kilohertz(signal.bandwidth_hz)} wide`,
    heard,
  ];
  const open = button("Follow or name", () => askSignal(signal), {
    "aria-label": `Follow or name ${title}`,
  });
  return row(
    null,
    title,
    canSet("names") && open,
    h("p", { class: "numbers" }, facts.filter(Boolean).join(", ")),
  );
}

export function signalsCard(title, ...introduction) {
  const { signals, settings } = live.status;
  const silent = (settings.names ?? []).filter(
    (own) => !signals.some((each) => each.name === own.name),
  );
  const change = (key, value) => trying(() => set(key, value));
  const whole = settings.signals === false;
  return card(
    title,
    introduction,
    settings.follow &&
      hint(
        h("strong", {}, `Following ${megahertz(settings.follow.frequency_hz)}. `),
        "Other signals are left out.",
      ),
    whole &&
      !settings.follow &&
      hint(
        "The whole band is taken as one signal. Find signals to tell several transmitters apart, and to catch short bursts.",
      ),
    list([...signals, ...silent.map((each) => ({ ...each, channel_hz: 25e3 }))].map(signalRow)) ||
      (!whole && hint("No signal has been found yet.")),
    actions(
      settings.follow && canSet("follow") && button("Stop following", change("follow", null)),
      canSet("signals") &&
        button(whole ? "Find signals" : "Stop finding signals", change("signals", whole)),
    ),
  );
}

export function radioCard(title) {
  const { frequency_hz: hertz, gain_db: gain } = live.status.settings;
  if (!hertz)
    return card(
      title,
      hint("This radio cannot be tuned from here. Set its frequency and gain where it is started."),
    );
  const tune = () =>
    ask("Tune", {
      text: "Tune a little to one side of your signal. Tuning changes the radio's phases, so you must calibrate again afterwards.",
      fields: [{ key: "mhz", label: "Frequency (MHz)", value: hertz / 1e6, number: true }],
      buttons: { Tune: ({ mhz }) => set("frequency_hz", Math.round(mhz * 1e6)) },
    });
  const amplify = () =>
    ask("Gain", {
      text: "Raise it until your signal stands well clear of the noise. Lower it if Health says that a channel is clipped.",
      fields: [{ key: "db", label: "Gain (dB)", value: gain, number: true }],
      buttons: { "Set gain": ({ db }) => set("gain_db", db) },
    });
  const value = (text) => h("p", { class: "numbers" }, text);
  return card(
    title,
    list([
      row(
        null,
        "Frequency",
        canSet("frequency_hz") && button("Tune", tune),
        value(megahertz(hertz)),
      ),
      row(
        null,
        "Gain",
        canSet("gain_db") && button("Set gain", amplify),
        value(gain == null ? "As the radio has it" : `${gain} dB`),
      ),
    ]),
  );
}

export function bandScreen() {
  const radio =
    live.status.kind === "room"
      ? card(
          "Spectrum and tuning",
          hint(
            "The stations send only their bearings here. Each station's own page has its spectrum, its tuning and its gain.",
          ),
        )
      : radioCard("Radio");
  return { band: live.rows.length > 0 && askSignal, panel: [signalsCard("Signals"), radio] };
}
