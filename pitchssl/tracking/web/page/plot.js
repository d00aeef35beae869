/** A track over a keyboard's grid, above its probability of voicing. */

import { clock, noteName } from "./track.js";

const KEYBOARD_PX = 46;
const VOICING_PX = 44;
const AXIS_PX = 22;
const GAP_PX = 8;
const BLACK_KEYS = [1, 3, 6, 8, 10];
const FEWEST_KEYS = 17;
const LARGEST_GLIDE_SEMITONES = 1.5; // between two frames; the line is broken at anything larger
const HELD_FRAMES = 5;
const OPACITIES = [0.2, 0.4, 0.65, 1]; // of the line, for each quarter of the certainty
const THINNEST_NOTE_PX = 9;
const NARROW_PX = 500; // there a thinner line leaves the notes in view
const LABEL_PX = 11;
// The keys that are named, where the nearest two of them, `gap` semitones apart, leave room for that.
const LABEL_STEPS = [
  { gap: 1, steps: [0, 2, 4, 5, 7, 9, 11] },
  { gap: 2, steps: [0, 2, 4, 7, 9] },
  { gap: 3, steps: [0, 4, 7] },
  { gap: 5, steps: [0, 7] },
];
const TICK_SECONDS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];

export class Plot {
  /** @type {import("./track.js").Track | undefined} */ track;
  start = 0; // seconds
  span = 10;
  cursor = Number.NaN;
  lowestKey = 48;
  highestKey = 72;
  fitted = ""; // the frames that the keys were fitted to

  /** @param {HTMLCanvasElement} canvas @param {string[]} noteNames */
  constructor(canvas, noteNames) {
    this.canvas = canvas;
    this.noteNames = noteNames;
    this.pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    this.style = getComputedStyle(canvas);
  }

  get width() {
    return this.canvas.clientWidth - KEYBOARD_PX;
  }

  get height() {
    return this.canvas.clientHeight - VOICING_PX - AXIS_PX - GAP_PX;
  }

  /** @param {number} seconds */
  x(seconds) {
    return KEYBOARD_PX + ((seconds - this.start) / this.span) * this.width;
  }

  /** @param {number} x */
  secondsAt(x) {
    return this.start + ((x - KEYBOARD_PX) / this.width) * this.span;
  }

  /** @param {number} midi */
  y(midi) {
    return ((this.highestKey + 0.5 - midi) / (this.highestKey - this.lowestKey + 1)) * this.height;
  }

  /** Shows every key that is held in view. Stray frames do not count, and nothing moves without need. */
  fitKeys() {
    const [first, stop] = this.framesInView();
    if (!this.track || this.fitted === `${first} ${stop}`) return;
    this.fitted = `${first} ${stop}`;
    let [low, high, before, held] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, Number.NaN, 0];
    for (let frame = first; frame < stop; frame++) {
      const midi = this.track.keyOf(this.track.hzAt(frame));
      held = Math.abs(midi - before) < LARGEST_GLIDE_SEMITONES ? held + 1 : 0;
      if (held >= HELD_FRAMES) [low, high] = [Math.min(low, Math.floor(midi) - 1), Math.max(high, Math.ceil(midi) + 1)];
      before = midi;
    }
    if (low > high) return;
    const wanted = Math.max(high - low + 2, FEWEST_KEYS);
    if (low >= this.lowestKey && high <= this.highestKey && this.highestKey - this.lowestKey < 1.5 * wanted) return;
    this.lowestKey = Math.floor((low + high - wanted) / 2);
    this.highestKey = this.lowestKey + wanted;
  }

  draw() {
    const { canvas, pen } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `${LABEL_PX}px ${this.style.fontFamily}`;
    pen.textBaseline = "middle";
    this.drawRows();
    if (this.track) {
      this.drawTimes();
      this.drawVoicing(this.track);
      this.drawNotes(this.track);
      this.drawPitch(this.track);
      this.fill("cursor", this.x(this.cursor) - 0.75, 0, 1.5, this.height + GAP_PX + VOICING_PX);
    }
    this.drawKeyboard();
  }

  framesInView() {
    const rate = this.track?.frameRate ?? 0;
    const stop = Math.min(Math.ceil((this.start + this.span) * rate) + 1, this.track?.length ?? 0);
    return [Math.max(Math.floor(this.start * rate), 0), stop];
  }

  drawRows() {
    const row = this.y(0) - this.y(1);
    for (let key = this.lowestKey; key <= this.highestKey; key++) {
      if (BLACK_KEYS.includes(key % 12)) this.fill("black-row", KEYBOARD_PX, this.y(key + 0.5), this.width, row);
      if (key % 12 === 0) this.fill("line", KEYBOARD_PX, this.y(key - 0.5), this.width, 1);
    }
    this.fill("black-row", KEYBOARD_PX, this.height + GAP_PX, this.width, VOICING_PX);
  }

  drawTimes() {
    const step = TICK_SECONDS.find((seconds) => (seconds / this.span) * this.width > 70) ?? 3600;
    this.pen.textAlign = "center";
    for (let tick = Math.max(Math.ceil(this.start / step), 0); tick * step < this.start + this.span; tick++) {
      const x = this.x(tick * step);
      this.fill("line", x, 0, 0.6, this.height + GAP_PX + VOICING_PX + 4);
      const label = clock(tick * step, Number(step < 1));
      const half = this.pen.measureText(label).width / 2 + 1;
      this.write(
        "quiet",
        label,
        Math.min(Math.max(x, KEYBOARD_PX + half), this.canvas.clientWidth - half),
        this.canvas.clientHeight - 9,
      );
    }
  }

  /** Bars at the pitch that was played. @param {import("./track.js").Track} track */
  drawNotes(track) {
    const row = Math.max(this.y(0) - this.y(1), THINNEST_NOTE_PX);
    for (const { start, end, frequency } of track.notes) {
      const y = this.y(track.keyOf(frequency));
      if (end < this.start || start > this.start + this.span || y > this.height) continue;
      this.fill("note", this.x(start), y - row / 2, Math.max(this.x(end) - this.x(start) - 1, 1), row);
    }
  }

  /** @param {import("./track.js").Track} track */
  drawVoicing(track) {
    const [[first, stop], { pen }] = [this.framesInView(), this];
    const step = Math.ceil((this.span * track.frameRate) / this.width);
    const floor = this.height + GAP_PX + VOICING_PX;
    pen.beginPath();
    pen.moveTo(this.x(first / track.frameRate), floor);
    for (let frame = first; frame < stop; frame += step) {
      let sum = 0;
      for (let other = frame; other < frame + step; other++) sum += track.confidenceAt(other);
      pen.lineTo(this.x(frame / track.frameRate), floor - (VOICING_PX * sum) / step);
    }
    pen.lineTo(this.x((stop - 1) / track.frameRate), floor);
    pen.fillStyle = this.colour("voicing");
    pen.globalAlpha = 0.55;
    pen.fill();
    pen.globalAlpha = 1;
  }

  /** @param {import("./track.js").Track} track */
  drawPitch(track) {
    const [[first, stop], { pen }] = [this.framesInView(), this];
    const step = Math.ceil((this.span * track.frameRate) / this.width / 4);
    const paths = OPACITIES.map(() => new Path2D());
    let before = { midi: Number.NaN, x: 0, y: 0 };
    for (let frame = first; frame < stop; frame += step) {
      const midi = track.keyOf(track.hzAt(frame));
      const [x, y] = [this.x(frame / track.frameRate), this.y(midi)];
      const path = paths[Math.min(Math.floor(track.certaintyAt(frame) * paths.length), paths.length - 1)];
      const from = Math.abs(midi - before.midi) < LARGEST_GLIDE_SEMITONES ? before : { x: x - 0.01, y };
      if (y < this.height) {
        path.moveTo(from.x, from.y);
        path.lineTo(x, y);
      }
      before = { midi: y < this.height ? midi : Number.NaN, x, y };
    }
    Object.assign(pen, {
      strokeStyle: this.colour("pitch"),
      lineWidth: this.width < NARROW_PX ? 1.2 : 2.2,
      lineCap: "round",
    });
    paths.forEach((path, index) => {
      pen.globalAlpha = OPACITIES[index];
      pen.stroke(path);
    });
  }

  drawKeyboard() {
    const row = this.y(0) - this.y(1);
    const sounding = this.track?.shownKey(this.cursor) ?? Number.NaN;
    this.pen.clearRect(0, 0, KEYBOARD_PX, this.canvas.clientHeight);
    this.fill("white-key", 0, 0, KEYBOARD_PX, this.height);
    this.pen.textAlign = "right";
    for (let key = this.lowestKey; key <= this.highestKey; key++) {
      const isBlack = BLACK_KEYS.includes(key % 12);
      if (isBlack) this.fill("line", 0, this.y(key), KEYBOARD_PX, 1);
      if ([0, 5].includes(key % 12)) this.fill("line", 0, this.y(key - 0.5), KEYBOARD_PX, 1);
      if (isBlack) this.fill("black-key", 0, this.y(key + 0.5), KEYBOARD_PX / 2, row);
    }
    const named = LABEL_STEPS.find(({ gap }) => gap * row >= LABEL_PX)?.steps ?? [0];
    const isLit = sounding >= this.lowestKey && sounding <= this.highestKey;
    const litHeight = Math.max(row, LABEL_PX + 2);
    /** @param {number} key */
    const inside = (key) => Math.min(Math.max(this.y(key), LABEL_PX / 2), this.height - LABEL_PX / 2);
    for (let key = this.lowestKey; key <= this.highestKey; key++) {
      const isCovered = isLit && Math.abs(inside(key) - inside(sounding)) < (litHeight + LABEL_PX) / 2 - 1;
      if (named.includes(key % 12) && !isCovered)
        this.write("black-key", noteName(key, this.noteNames), KEYBOARD_PX - 4, inside(key));
    }
    if (isLit) {
      this.fill("cursor", 0, inside(sounding) - litHeight / 2, KEYBOARD_PX, litHeight);
      this.write("card", noteName(sounding, this.noteNames), KEYBOARD_PX - 4, inside(sounding));
    }
    this.fill("line", KEYBOARD_PX - 1, 0, 1, this.height);
    this.write("quiet", "voiced", KEYBOARD_PX - 5, this.height + GAP_PX + VOICING_PX / 2);
  }

  /** @param {string} name */
  colour(name) {
    return this.style.getPropertyValue(`--${name}`);
  }

  /** @param {string} colour @param {[number, number, number, number]} rectangle */
  fill(colour, ...rectangle) {
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillRect(...rectangle);
  }

  /** @param {string} colour @param {string} text @param {number} x @param {number} y */
  write(colour, text, x, y) {
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillText(text, x, y);
  }
}
