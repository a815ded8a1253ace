// Numbers as people read them, and as they type them.

export function metres(value) {
  return `${value.toFixed(Math.abs(value) < 100 ? 2 : 0)} m`;
}

export function size(value) {
  return value < 1 ? `${Number((value * 100).toPrecision(value < 0.1 ? 2 : 3))} cm` : metres(value);
}

export const roughly = (value) =>
  value < 0.995 ? size(Number(value.toPrecision(2))) : `${Number(value.toPrecision(2))} m`;
/** For a label on a picture. The lists have the whole name. */
export const short = (name) =>
  [...name].length > 20 ? `${[...name].slice(0, 19).join("")}…` : name;
export const megahertz = (hertz) => `${(hertz / 1e6).toFixed(3)} MHz`;
export const kilohertz = (hertz) => `${Number((hertz / 1e3).toPrecision(3))} kHz`;
export const rounded = (value, step) => Number((Math.round(value / step) * step).toPrecision(12));
export const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString();

export function ago(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s ago`;
  return seconds < 7200
    ? `${Math.round(seconds / 60)} min ago`
    : `${Math.round(seconds / 3600)} h ago`;
}

/** The least of 1, 2, 5, 10, 20 and so on that is at least `least`. */
export function niceStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor >= least);
}

export function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.max(0, Math.floor(high / step) - first + 1);
  return Array.from({ length }, (_, index) => rounded((first + index) * step, step));
}
