/** A track over a keyboard's grid, above its probability of voicing. */

import { clock, noteName, toMidi } from "./track.js";

const KEYBOARD_PX = 46;
const VOICING_PX = 44;
const AXIS_PX = 22;
const GAP_PX = 8;
const BLACK_KEYS = [1, 3, 6, 8, 10];
const FEWEST_KEYS = 17;
const LARGEST_GLIDE_SEMITONES = 1.5; // between two frames; the line is broken at anything larger
const TICK_SECONDS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];

export class Plot {
  /** @type {import("./track.js").Track | undefined} */ track;
  start = 0; // seconds
  span = 10;
  cursor = Number.NaN;
  lowestKey = 48;
  highestKey = 72;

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

  /** Shows the keys that are played in view. A few stray frames do not count, and nothing moves without need. */
  fitKeys() {
    const [first, stop] = this.framesInView();
    const keys = [];
    for (let frame = first; frame < stop; frame += Math.ceil((stop - first) / 4000)) {
      const hz = this.track?.hzAt(frame);
      if (hz) keys.push(toMidi(hz));
    }
    if (keys.length < 8) return;
    keys.sort((a, b) => a - b);
    const stray = Math.max(Math.floor(keys.length / 200), 2);
    const [low, high] = [Math.floor(keys[stray]) - 1, Math.ceil(keys[keys.length - 1 - stray]) + 1];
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
    pen.font = `11px ${this.style.fontFamily}`;
    pen.textBaseline = "middle";
    this.drawRows();
    if (this.track) {
      this.drawTimes();
      this.drawVoicing(this.track);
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
      if (x > this.canvas.clientWidth - 16) break;
      this.write(
        "quiet",
        clock(tick * step, Number(step < 1)),
        x + 12 * Number(x < KEYBOARD_PX + 12),
        this.canvas.clientHeight - 9,
      );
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
    let before = Number.NaN;
    pen.beginPath();
    for (let frame = first; frame < stop; frame += step) {
      const midi = toMidi(track.hzAt(frame));
      const [x, y] = [this.x(frame / track.frameRate), this.y(midi)];
      const isInView = y < this.height;
      if (isInView && !(Math.abs(midi - before) < LARGEST_GLIDE_SEMITONES)) pen.moveTo(x - 0.01, y);
      if (isInView) pen.lineTo(x, y);
      before = isInView ? midi : Number.NaN;
    }
    Object.assign(pen, { strokeStyle: this.colour("pitch"), lineWidth: 2.2, lineCap: "round", lineJoin: "round" });
    pen.stroke();
  }

  drawKeyboard() {
    const row = this.y(0) - this.y(1);
    const sounding = Math.round(toMidi(this.track?.hzAt(Math.round(this.cursor * this.track.frameRate)) ?? 0));
    this.pen.clearRect(0, 0, KEYBOARD_PX, this.canvas.clientHeight);
    this.fill("white-key", 0, 0, KEYBOARD_PX, this.height);
    this.pen.textAlign = "right";
    for (let key = this.lowestKey; key <= this.highestKey; key++) {
      const isBlack = BLACK_KEYS.includes(key % 12);
      if (isBlack) this.fill("line", 0, this.y(key), KEYBOARD_PX, 1);
      if ([0, 5].includes(key % 12)) this.fill("line", 0, this.y(key - 0.5), KEYBOARD_PX, 1);
      if (isBlack || key === sounding) {
        this.fill(
          key === sounding ? "cursor" : "black-key",
          0,
          this.y(key + 0.5),
          KEYBOARD_PX * (isBlack ? 0.5 : 1),
          row,
        );
      }
      const fits = this.y(key) > 6 && this.y(key) < this.height - 6;
      if (fits && (key % 12 === 0 || (row > 13 && !isBlack))) {
        this.write("black-key", noteName(key, this.noteNames), KEYBOARD_PX - 4, this.y(key));
      }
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
