// The latest fix of each signal and where it has been, in a bounded amount of memory.

const TRAIL_S = 20;
const MOST_SIGNALS = 64;
const MOST_POINTS = 600;
/** After this long a fix is shown as old, and later one with no name is not shown. */
export const OLD_S = 3;
export const SHOWN_S = 30;

export class Trails {
  #signals = new Map();

  add(fix) {
    if (!fix.sources.length && !fix.bearings?.length) return;
    const points = this.#signals.get(fix.signal)?.points ?? [];
    for (const source of fix.sources) {
      if (source.x_m != null) points.push({ ...source, outline_m: null, time: fix.received });
    }
    while (points.length > MOST_POINTS || points[0]?.time < fix.received - TRAIL_S) points.shift();
    this.#signals.delete(fix.signal);
    this.#signals.set(fix.signal, { fix, points });
    if (this.#signals.size > MOST_SIGNALS) {
      const keys = [...this.#signals.keys()];
      this.#signals.delete(keys.find((key) => !this.#signals.get(key).fix.name) ?? keys[0]);
    }
  }

  /** Those to show at the time `now`, the named ones first. */
  at(now) {
    return [...this.#signals.values()]
      .map(({ fix, points }) => ({
        fix,
        points: points.filter((point) => point.time > now - TRAIL_S),
        age: Math.max(0, now - fix.received),
      }))
      .filter(({ fix, age }) => fix.name || age < SHOWN_S)
      .sort((a, b) => !a.fix.name - !b.fix.name || a.fix.signal - b.fix.signal);
  }
}
