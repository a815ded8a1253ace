// The spectrum and the waterfall.

import { byId, patch, svg } from "./dom.js";
import { multiples, niceStep, short } from "./format.js";
import { live } from "./server.js";

const AXIS_PX = 22;
const TOP_PX = 44;
/** The rows that the spectrum averages, and how far from a signal a tap still means it. */
const AVERAGED = 6;
const NEAR_PX = 22;
/** From the noise to the peaks. The lightness rises all the way, so it reads without colour. */
const RAMP = [
  [12, 18, 38],
  [24, 72, 112],
  [22, 150, 146],
  [170, 214, 98],
  [255, 248, 206],
];
const COLOURS = Array.from({ length: 256 }, (_, level) => {
  const along = (level / 256) * (RAMP.length - 1);
  const [low, high] = RAMP.slice(Math.floor(along));
  return [...low.map((value, part) => value + (high[part] - value) * (along % 1)), 255];
});
let drawnRow = null;

/** In the rows' own steps, rounded so that the picture does not flicker. */
function levels(rows) {
  const floor = Uint8Array.from(rows.at(-1).power).sort()[100];
  const peak = Math.max(...rows.filter((_, k) => k % 4 === 0).map((row) => Math.max(...row.power)));
  const low = 8 * Math.round(floor / 8) - 10;
  return [low, Math.max(8 * Math.ceil(peak / 8) + 4, low + 48)];
}

function drawWaterfall(rows, [low, high]) {
  if (rows.at(-1) === drawnRow) return;
  drawnRow = rows.at(-1);
  const canvas = byId("waterfall");
  const image = new ImageData(canvas.width, canvas.height);
  const palette = new Uint32Array(
    Uint8ClampedArray.from(
      COLOURS.flatMap(
        (_, level) =>
          COLOURS[
            Math.min(Math.max(Math.round((255 * (level - low - 6)) / (high - low - 6)), 0), 255)
          ],
      ),
    ).buffer,
  );
  const pixels = new Uint32Array(image.data.buffer).fill(palette[0]);
  rows.forEach((row, index) => {
    const start = (rows.length - 1 - index) * canvas.width;
    for (let bin = 0; bin < canvas.width; bin++) pixels[start + bin] = palette[row.power[bin]];
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

/** `onTap` gets the signal that was tapped, or else only the frequency. */
export function drawBand(onTap) {
  const { rows, status } = live;
  const { width, height } = byId("spectrum").getBoundingClientRect();
  const {
    frequency_hz: tuner,
    sample_rate_hz: rate,
    lowest_db: lowest,
    step_db: step,
  } = rows.at(-1);
  const [low, high] = levels(rows);
  const x = (hertz) => width * (0.5 + (hertz - tuner) / rate);
  const y = (level) =>
    height - AXIS_PX - ((height - AXIS_PX - TOP_PX) * Math.max(level - low, 0)) / (high - low);
  const recent = rows.slice(-AVERAGED);
  const points = Array.from(recent[0].power, (_, bin) => {
    const level = recent.reduce((sum, row) => sum + row.power[bin], 0) / recent.length;
    return `${((width * bin) / recent[0].power.length).toFixed(1)},${y(level).toFixed(1)}`;
  });
  const signals = rate
    ? status.signals.filter((each) => Math.abs(each.frequency_hz - tuner) < rate / 2)
    : [];

  function box({ frequency_hz: hertz, bandwidth_hz: across }, kind) {
    const half = Math.max((width * across) / rate / 2, 3);
    return svg("rect", {
      class: kind,
      x: x(hertz) - half,
      y: 0,
      width: 2 * half,
      height: height - AXIS_PX,
    });
  }

  function marker(signal, index) {
    const at = {
      x: Math.min(Math.max(x(signal.frequency_hz), 32), width - 32),
      y: 17 + 17 * (index % 2),
    };
    const name = short(signal.name ?? (signal.frequency_hz / 1e6).toFixed(3));
    return [box(signal, "signal"), svg("text", { class: "label middle", ...at }, name)];
  }

  const frequencies = rate
    ? multiples(tuner - 0.46 * rate, tuner + 0.46 * rate, niceStep((76 * rate) / width))
    : [];
  const decibels = multiples(
    lowest + step * (low + 4),
    lowest + step * high,
    niceStep((step * (high - low) * 44) / height),
  );
  patch(byId("spectrum"), [
    decibels.map((value) => [
      svg("path", { class: "grid", d: `M0 ${y((value - lowest) / step)}h${width}` }),
      svg("text", { class: "tick", x: 6, y: y((value - lowest) / step) - 4 }, `${value} dB`),
    ]),
    frequencies.map((hertz) => [
      svg("path", { class: "grid", d: `M${x(hertz)} 0V${height - AXIS_PX}` }),
      svg(
        "text",
        { class: "tick middle", x: x(hertz), y: height - 7 },
        `${Number((hertz / 1e6).toFixed(6))} MHz`,
      ),
    ]),
    svg("polygon", {
      class: "power",
      points: `-2,${y(0)} ${points.join(" ")} ${width + 2},${y(0)}`,
    }),
    status.settings.follow && rate && box(status.settings.follow, "followed"),
    signals.map(marker),
  ]);
  drawWaterfall(rows, [low, high]);
  byId("band-stage").onclick = ({ clientX, currentTarget }) => {
    const at = clientX - currentTarget.getBoundingClientRect().left;
    const off = (signal) =>
      Math.abs(x(signal.frequency_hz) - at) - (width * signal.bandwidth_hz) / rate / 2;
    const [nearest] = signals.filter((each) => off(each) < NEAR_PX).sort((a, b) => off(a) - off(b));
    if (rate)
      onTap(
        nearest ?? {
          frequency_hz: tuner + rate * (at / width - 0.5),
          channel_hz: niceStep(rate / 50),
        },
      );
  };
}
