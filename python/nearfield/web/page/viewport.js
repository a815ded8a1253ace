// Which part of the floor a picture shows, and how a mouse, fingers and keys change that.

const TAP_PX = 6;
const KEY_PX = 40;
const MARGIN_PX = 36;
/** The least and the most pixels in a metre. */
const SCALES = [1e-3, 1e5];

export class Viewport {
  centre = [0, 0];
  scale = 100;
  width = 0;
  height = 0;
  /** Until the user moves it, it shows all that there is. */
  fitting = true;
  #pointers = new Map();
  #press = null;

  /** `grab(element, point)` may return `{ move(point), drop() }`, to drag that in place of the map. */
  constructor(element, { changed, tap, grab }) {
    Object.assign(this, { element, changed, tap, grab });
    element.tabIndex = 0;
    element.addEventListener("pointerdown", (event) => this.#down(event));
    element.addEventListener("pointermove", (event) => this.#move(event));
    element.addEventListener("pointerup", (event) => this.#up(event));
    element.addEventListener("pointercancel", (event) => this.#up(event));
    element.addEventListener("keydown", (event) => this.#key(event));
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    new ResizeObserver(changed).observe(element);
  }

  /** Before each drawing, with the points that should be in view. */
  update(points) {
    ({ width: this.width, height: this.height } = this.element.getBoundingClientRect());
    if (!this.fitting || this.#press || !this.width) return;
    const [[left, right], [low, high]] = [0, 1].map((axis) => {
      const values = points.map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    const across = Math.max(this.width - 2 * MARGIN_PX, 40) / (right - left || 1);
    this.scale = Math.min(across, Math.max(this.height - 2 * MARGIN_PX, 40) / (high - low || 1));
    this.centre = [(left + right) / 2, (low + high) / 2];
  }

  toScreen([x, y]) {
    const { centre, scale } = this;
    return [this.width / 2 + (x - centre[0]) * scale, this.height / 2 - (y - centre[1]) * scale];
  }

  toFloor([x, y]) {
    const { centre, scale } = this;
    return [centre[0] + (x - this.width / 2) / scale, centre[1] - (y - this.height / 2) / scale];
  }

  fit() {
    this.fitting = true;
    this.changed();
  }

  /** The place that was at the pixel `from` comes to be at `to`. */
  zoom(factor, from = [this.width / 2, this.height / 2], to = from) {
    const before = this.toFloor(from);
    this.scale = Math.min(Math.max(this.scale * factor, SCALES[0]), SCALES[1]);
    const after = this.toFloor(to);
    this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.fitting = false;
    this.changed();
  }

  #pixel(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  #down(event) {
    if (event.button) return;
    this.element.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, this.#pixel(event));
    if (this.#press) this.#press.moved = true;
    else
      this.#press = {
        at: this.#pixel(event),
        moved: false,
        held: this.grab(event.target, this.toFloor(this.#pixel(event))),
      };
  }

  #move(event) {
    const [pixel, press, before] = [
      this.#pixel(event),
      this.#press,
      this.#pointers.get(event.pointerId),
    ];
    if (!before) return;
    press.moved ||= distance(pixel, press.at) > TAP_PX;
    if (!press.moved) return;
    const other = [...this.#pointers].find(([id]) => id !== event.pointerId)?.[1];
    this.#pointers.set(event.pointerId, pixel);
    if (other) {
      const middle = (point) => point.map((value, axis) => (value + other[axis]) / 2);
      this.zoom(
        distance(pixel, other) / distance(before, other) || 1,
        middle(before),
        middle(pixel),
      );
    } else if (press.held) press.held.move(this.toFloor(pixel));
    else this.zoom(1, before, pixel);
  }

  #up(event) {
    if (!this.#pointers.delete(event.pointerId) || this.#pointers.size) return;
    const { held, moved, at } = this.#press;
    const done = event.type === "pointerup";
    this.#press = null;
    if (held) held.drop(done);
    else if (done && !moved) {
      // A form that opened now would get the click that ends this touch.
      this.element.onclick = () => {
        this.element.onclick = null;
        this.tap(this.toFloor(at));
      };
      return;
    }
    this.element.onclick = null;
  }

  #wheel(event) {
    event.preventDefault();
    this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.#pixel(event));
  }

  #key(event) {
    const pan = (x, y) =>
      this.zoom(
        1,
        [0, 0],
        [x * KEY_PX, y * KEY_PX].map((v) => v / (event.shiftKey ? 10 : 1)),
      );
    const action = {
      ArrowLeft: () => pan(1, 0),
      ArrowRight: () => pan(-1, 0),
      ArrowUp: () => pan(0, 1),
      ArrowDown: () => pan(0, -1),
      "+": () => this.zoom(1.5),
      "=": () => this.zoom(1.5),
      "-": () => this.zoom(1 / 1.5),
      0: () => this.fit(),
      Enter: () => this.tap(this.centre),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const degrees = (from, to) =>
  ((Math.atan2(to[1] - from[1], to[0] - from[0]) * 180) / Math.PI + 360) % 360;

/** The point that lies `length` from `origin`, at an angle anticlockwise from +x. */
export function toward([x, y], angleDeg, length) {
  const angle = (angleDeg * Math.PI) / 180;
  return [x + length * Math.cos(angle), y + length * Math.sin(angle)];
}
