/**
 * What the export says of its model.
 * @typedef {{stateSize: number, strideFrames: number, chunkFrames: number, delayFrames: number}} GraphFacts
 * @typedef {object} Facts
 * @property {string} name
 * @property {number} sampleRate
 * @property {number} hopSamples
 * @property {string[]} noteNames
 * @property {Record<string, number>} decimals of the CSV's columns
 * @property {boolean} hasNotes whether the model has learnt onsets
 * @property {Record<string, number>} constants of the package's own rules
 * @property {Record<"file" | "live", GraphFacts>} graphs
 * @typedef {Record<string, Float32Array>} Frames
 */

const COLUMNS = /** @type {const} */ (["frequency", "confidence", "certainty", "onset", "level"]);
const STEADYING_FRAMES = 9;

/** Frames as they arrive. A live track forgets all but its latest `mostFrames`. */
export class Track {
  /** @type {number[]} */ frequency = [];
  /** @type {number[]} */ confidence = [];
  /** @type {number[]} */ certainty = []; // these three stay empty for models that lack them
  /** @type {number[]} */ onset = [];
  /** @type {number[]} */ level = [];
  /** @type {import("./notes.js").Note[]} */ notes = [];
  tuning = 0; // the semitones by which the names lie above standard pitch
  forgotten = 0;

  /** @param {Facts} facts */
  constructor(facts, mostFrames = Number.POSITIVE_INFINITY) {
    this.facts = facts;
    this.mostFrames = mostFrames;
    this.frameRate = facts.sampleRate / facts.hopSamples;
  }

  get length() {
    return this.forgotten + this.frequency.length;
  }

  /** @param {Frames} frames */
  add(frames) {
    const spare = Math.max(this.frequency.length + frames.frequency.length - this.mostFrames, 0);
    for (const name of COLUMNS) {
      this[name].push(...(frames[name] ?? []));
      this[name].splice(0, spare);
    }
    this.forgotten += spare;
  }

  /** The second pass's columns, for all frames. @param {Frames} frames */
  revise(frames) {
    for (const name of COLUMNS) if (frames[name]) this[name] = Array.from(frames[name]);
  }

  /** As a fractional key, in the player's tuning. @param {number} hz */
  keyOf(hz) {
    return toMidi(hz) - this.tuning;
  }

  /** Within a note, it is the note's, as the files name it. @param {number} seconds */
  shownKey(seconds) {
    const [frame, hz] = [Math.round(seconds * this.frameRate), this.shownHz(seconds)];
    const note = this.notes.find(({ first, stop }) => first <= frame && frame < stop);
    return hz && note ? note.midi : Math.round(this.keyOf(hz));
  }

  /** @param {number} frame */
  confidenceAt(frame) {
    return this.confidence[frame - this.forgotten] ?? 0;
  }

  /** Hz, or NaN where it is unvoiced. @param {number} frame */
  hzAt(frame) {
    return this.confidenceAt(frame) > 0.5 ? this.frequency[frame - this.forgotten] : Number.NaN;
  }

  /** @param {number} frame */
  certaintyAt(frame) {
    return this.certainty[frame - this.forgotten] ?? 1;
  }

  /** What the readout and the keyboard show: a file's frame as the CSV has it, or a live median. @param {number} seconds */
  shownHz(seconds) {
    const frame = Math.round(seconds * this.frameRate);
    if (this.mostFrames === Number.POSITIVE_INFINITY) return this.hzAt(frame);
    const recent = Array.from({ length: STEADYING_FRAMES }, (_, age) => this.hzAt(frame - age)).filter(Boolean);
    return this.hzAt(frame) && recent.sort((a, b) => a - b)[recent.length >> 1];
  }

  /** The file that `pitchssl predict` would write. */
  csv() {
    const names = ["time", "frequency", "confidence", "voiced"];
    const rows = this.frequency.map((hz, frame) => {
      const cells = [frame / this.frameRate, hz, this.confidence[frame], Number(this.hzAt(frame) > 0)];
      return `${cells.map((cell, column) => cell.toFixed(this.facts.decimals[names[column]]))}\n`;
    });
    return new Blob([`${names}\n`, rows.join("")], { type: "text/csv" });
  }
}

/** @param {number} hz */
export function toMidi(hz) {
  return 69 + 12 * Math.log2(hz / 440);
}

/** @param {number} key @param {string[]} names */
export function noteName(key, names) {
  return `${names[key % 12].replace("#", "♯").replace("b", "♭")}${Math.floor(key / 12) - 1}`;
}

/** @param {number} seconds */
export function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0")}`;
}
