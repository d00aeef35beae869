/** Zooming, scrolling and seeking in a recording's plot, by pointer and by keyboard. */

const SHORTEST_SPAN_SECONDS = 0.5;
const CLICK_PX = 4;

export class Navigation {
  duration = 0; // seconds; 0 while there is no recording
  /** @type {Map<number, number>} */ pressed = new Map(); // each pointer that is down, and where it is
  /** @type {{x: number, y: number} | undefined} */ pointer; // one that only points
  clickX = Number.NaN; // where a press began, until it becomes a drag

  /**
   * @param {import("./plot.js").Plot} plot
   * @param {{seek: (seconds: number) => void, toggle: () => void, redraw: () => void}} actions
   */
  constructor(plot, actions) {
    this.plot = plot;
    this.actions = actions;
    plot.canvas.addEventListener("keydown", (event) => this.duration && this.onKey(event));
    plot.canvas.addEventListener("wheel", (event) => this.duration && this.onWheel(event), { passive: false });
    plot.canvas.addEventListener("pointerdown", (event) => this.duration && this.onPress(event));
    plot.canvas.addEventListener("pointermove", (event) => this.duration && this.onMove(event));
    plot.canvas.addEventListener("pointerup", (event) => this.onRelease(event));
    plot.canvas.addEventListener("pointercancel", (event) => this.onRelease(event));
    plot.canvas.addEventListener("pointerleave", () => {
      this.pointer = undefined;
      actions.redraw();
    });
  }

  /** @param {number} start */
  show(start, span = this.plot.span) {
    this.plot.span = Math.max(Math.min(span, this.duration), SHORTEST_SPAN_SECONDS);
    this.plot.start = Math.max(Math.min(start, this.duration - this.plot.span), 0);
    this.actions.redraw();
  }

  /** Around the cursor, unless another time is given. @param {number} factor */
  zoom(factor, around = this.isInView(this.plot.cursor) ? this.plot.cursor : this.plot.start + this.plot.span / 2) {
    const { start, span } = this.plot;
    const scale = Math.max(1 / factor, SHORTEST_SPAN_SECONDS / span);
    this.show(around - (around - start) * scale, span * scale);
  }

  /** Turns the page when the cursor has left it. */
  follow() {
    if (!this.isInView(this.plot.cursor)) this.show(this.plot.cursor - 0.05 * this.plot.span);
  }

  /** @param {number} seconds */
  isInView(seconds) {
    return seconds >= this.plot.start && seconds <= this.plot.start + this.plot.span;
  }

  /** @param {KeyboardEvent} event */
  onKey(event) {
    const { plot, actions } = this;
    /** @type {Record<string, () => void>} */
    const keys = {
      " ": actions.toggle,
      ArrowLeft: () => actions.seek(plot.cursor - plot.span / 50),
      ArrowRight: () => actions.seek(plot.cursor + plot.span / 50),
      Home: () => actions.seek(0),
      End: () => actions.seek(this.duration),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      0: () => this.show(0, this.duration),
    };
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  }

  /** @param {WheelEvent} event */
  onWheel(event) {
    event.preventDefault();
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      this.show(this.plot.start + (event.deltaX / this.plot.width) * this.plot.span);
    } else {
      this.zoom(2 ** (-event.deltaY / 300), this.plot.secondsAt(event.offsetX));
    }
  }

  /** @param {PointerEvent} press */
  onPress(press) {
    if (press.button !== 0 || this.plot.secondsAt(press.offsetX) < this.plot.start) return; // on the piano's keys
    this.plot.canvas.setPointerCapture(press.pointerId);
    this.pressed.set(press.pointerId, press.offsetX);
    this.clickX = this.pressed.size === 1 ? press.offsetX : Number.NaN;
  }

  /** A drag scrolls, and a pinch zooms: what lies under a finger stays there. @param {PointerEvent} move */
  onMove({ pointerId, offsetX, offsetY }) {
    const { plot, pressed } = this;
    const before = pressed.get(pointerId);
    this.pointer = before === undefined ? { x: offsetX, y: offsetY } : undefined;
    if (before === undefined || Math.abs(offsetX - this.clickX) < CLICK_PX) return this.actions.redraw();
    this.clickX = Number.NaN;
    pressed.set(pointerId, offsetX);
    const other = [...pressed].find(([id]) => id !== pointerId)?.[1];
    if (other === undefined) return this.show(plot.start - ((offsetX - before) / plot.width) * plot.span);
    const [now, then] = [offsetX, before].map((x) => Math.max(Math.abs(x - other), CLICK_PX));
    this.zoom(now / then, plot.secondsAt(other));
  }

  /** A click seeks. @param {PointerEvent} release */
  onRelease({ type, pointerId, offsetX }) {
    const wasPressed = this.pressed.delete(pointerId);
    if (wasPressed && type === "pointerup" && !Number.isNaN(this.clickX))
      this.actions.seek(this.plot.secondsAt(offsetX));
  }
}
