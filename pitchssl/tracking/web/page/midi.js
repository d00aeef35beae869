/** The MIDI file that `pitchssl predict --format mid` would write, as `tracking/midi.py` makes it. */

import { toMidi } from "./track.js";

/**
 * @typedef {import("./track.js").Track} Track
 * @typedef {import("./notes.js").Note} Note
 */

/** @param {Track} track @param {Note[]} notes @param {import("./notes.js").Constants} c */
export function midiFile(track, notes, c) {
  const contours = notes.map((note) => bends(track, note));
  const widest = contours.flat().reduce((most, bend) => Math.max(most, Math.abs(bend)), 0);
  const reach = Math.min(Math.max(Math.ceil(widest), c.BEND_SEMITONES), c.WIDEST_BEND_SEMITONES);
  const beat = Math.round(60e6 / c.BEATS_PER_MINUTE);
  const bytes = [0, 0xff, 0x51, 3, ...bigEndian(beat, 3)];
  let lastTick = 0;
  /** @param {number} seconds @param {number[]} message */
  const send = (seconds, ...message) => {
    const tick = Math.round(((seconds * 1e6) / beat) * c.TICKS_PER_BEAT);
    const wait = Math.max(tick - lastTick, 0);
    for (const shift of [21, 14, 7]) if (wait >> shift) bytes.push(0x80 | ((wait >> shift) & 127));
    bytes.push(wait & 127, ...message);
    lastTick = tick;
  };
  for (const [control, value] of [
    [101, 0],
    [100, c.BEND_RANGE],
    [6, reach],
    [38, 0],
    [101, 127],
    [100, 127],
  ]) {
    send(0, c.CONTROL, control, value);
  }
  notes.forEach((note, index) => {
    const steps = contours[index].map((bend) => Math.round(bend / c.BEND_STEP_SEMITONES));
    steps.forEach((step, age) => {
      const bend = Math.round(((step * c.BEND_STEP_SEMITONES) / reach) * c.FULL_BEND);
      const value = Math.min(Math.max(bend + c.FULL_BEND, 0), 2 * c.FULL_BEND - 1);
      if (step !== steps[age - 1]) send(note.start + age / track.frameRate, c.BEND, value & 127, value >> 7);
      if (age === 0) send(note.start, c.NOTE_ON, note.midi, note.velocity);
    });
    send(note.end, c.NOTE_OFF, note.midi, 64);
  });
  send((track.length - 1) / track.frameRate, c.BEND, 0, 64);
  bytes.push(0, 0xff, 0x2f, 0);
  const header = ["MThd", Uint8Array.of(0, 0, 0, 6, 0, 0, 0, 1, ...bigEndian(c.TICKS_PER_BEAT, 2)), "MTrk"];
  return new Blob([...header, Uint8Array.from(bigEndian(bytes.length, 4)), Uint8Array.from(bytes)], {
    type: "audio/midi",
  });
}

/** Semitones from the note's key, for each frame. One that leaps away alone is left out. @param {Track} track @param {Note} note */
function bends(track, { first, start, end, midi }) {
  const count = Math.max(Math.ceil((end - start) * track.frameRate - 1e-6), 1);
  const played = Array.from({ length: count }, (_, age) => toMidi(throughGaps(track, first + age)) - midi);
  return played.map((bend, age) => {
    if (age > 0 && age < count - 1) return played.slice(age - 1, age + 2).sort((a, b) => a - b)[1];
    const inward = played[age ? age - 1 : 1];
    return Math.abs(bend - inward) > 1 ? inward : bend;
  });
}

/** Hz, on a straight line between the nearest voiced frames. @param {Track} track @param {number} frame */
function throughGaps(track, frame) {
  let [before, after] = [frame, frame];
  while (before >= 0 && !track.hzAt(before)) before--;
  while (after < track.length && !track.hzAt(after)) after++;
  const [left, right] = [track.hzAt(before) || track.hzAt(after), track.hzAt(after) || track.hzAt(before)];
  return left + ((right - left) * (frame - before)) / (after - before || 1);
}

/** @param {number} value @param {number} length */
function bigEndian(value, length) {
  return Array.from({ length }, (_, place) => (value >> (8 * (length - 1 - place))) & 255);
}
