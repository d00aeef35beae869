/** Notes from a track, as `tracking/note_edges.py` and `tracking/notes.py` find them. The export gives every number. */

import { noteName, toMidi } from "./track.js";

/**
 * @typedef {import("./track.js").Track} Track
 * @typedef {Record<string, number>} Constants
 * @typedef {{first: number, stop: number, start: number, end: number, frequency: number, midi: number, velocity: number}} Note
 */

/** @param {Track} track @param {Constants} c @returns {{notes: Note[], tuning: number}} */
export function findNotes(track, c) {
  const pitch = track.frequency.map((_, frame) => toMidi(track.hzAt(frame)));
  const shortest = c.SHORTEST_NOTE * track.frameRate - 1e-6;
  const found = spans(pitch, track.onset, c)
    .map((span) => asHeard(span, track.level, c))
    .map(([first, stop]) => ({ first, stop, pitch: median(pitch.slice(first, stop)) }))
    .filter((note) => note.stop - note.first >= shortest && Number.isFinite(note.pitch));
  const offset = tuning(
    found.map(({ pitch, first, stop }) => [pitch, (stop - first) / track.frameRate]),
    c,
  );
  const notes = found.map(({ first, stop, pitch }) => ({
    first,
    stop,
    start: first / track.frameRate,
    end: Math.min(stop, track.length - 1) / track.frameRate,
    frequency: 440 * 2 ** ((pitch - 69) / 12),
    midi: Math.round(pitch - offset),
    velocity: Math.min(
      Math.max(Math.round(127 * (1 - highest(track.level.slice(first, stop)) / c.QUIETEST_DB)), 1),
      127,
    ),
  }));
  return { notes, tuning: offset };
}

/** The file that `pitchssl predict --format notes` would write. @param {Note[]} notes @param {string[]} names */
export function notesCsv(notes, names) {
  const rows = notes.map(({ start, end, frequency, midi, velocity }) => {
    const name = noteName(midi, names).replace("♯", "#").replace("♭", "b");
    return `${[start, end, frequency].map((cell) => cell.toFixed(3))},${midi},${name},${velocity}\n`;
  });
  return new Blob(["start,end,frequency,midi,name,velocity\n", ...rows], { type: "text/csv" });
}

/** Each note's first frame, and the frame after its last. @param {number[]} pitch @param {number[]} onset @param {Constants} c */
function spans(pitch, onset, c) {
  const voiced = pitch.map(Number.isFinite);
  const soon = within(voiced, 0, c.UNVOICED_ATTACK_FRAMES);
  const isOnset = onsets(pitch, onset, c).map((is, frame) => is && soon[frame]);
  const isGap = within(voiced, c.BRIDGED_FRAMES, 0).map((is) => !is);
  const [inGap, attacks] = [within(isGap, 0, c.BRIDGED_FRAMES), within(isOnset, c.UNVOICED_ATTACK_FRAMES, 0)];
  const sounds = voiced.map((is, frame) => is || !inGap[frame] || (attacks[frame] && soon[frame]));
  const isFirst = sounds.map((is, frame) => is && !sounds[frame - 1]);
  const isLater = isOnset.map((is, frame) => is && !isFirst[frame]);
  const [isOnTime, isEarly] = [within(isOnset, 0, 2), within(isLater, -1, c.LEAD_IN_FRAMES)];
  const found = [];
  for (let first = 0; first < pitch.length; first++) {
    if (!isLater[first] && (!isFirst[first] || (isEarly[first] && !isOnTime[first]))) continue;
    let stop = first + 1;
    while (sounds[stop] && !isOnset[stop]) stop++;
    found.push([first, stop]);
  }
  return found;
}

/** The probability of an onset spreads over a slide, so there its highest peak alone counts. @param {number[]} pitch @param {number[]} onset @param {Constants} c */
function onsets(pitch, onset, c) {
  const [up, down] = [1, -1].map((sign) => {
    const halts = pitch.map((_, frame) => !((sign * (pitch[frame + 1] - pitch[frame - 1])) / 2 > c.SLOWEST_SLIDE));
    return within(halts, 0, c.SHORTEST_SLIDE_FRAMES - 1);
  });
  const startsSlide = up.map((halts, frame) => !(halts && down[frame]));
  const slides = within(startsSlide, c.SHORTEST_SLIDE_FRAMES - 1, 0);
  const ofSlides = onset.map((value, frame) => value * Number(slides[frame]));
  const nearsRest = within(pitch.map(Number.isNaN), c.CALM_FRAMES, c.CALM_FRAMES);
  const isOnset = onset.map((value, frame) => {
    /** The highest before the frame, and after it. @param {number[]} values @param {number} near @param {number} far */
    const sides = (values, near, far) =>
      [
        [frame - far, frame - near + 1],
        [frame + near, frame + far + 1],
      ].map((span) => highest(values.slice(...span.map((edge) => Math.max(edge, 0)))));
    if (value < c.FAINT_ONSET) return false;
    const [before, after] = slides[frame]
      ? sides(ofSlides, 1, c.ONE_SLIDE_FRAMES)
      : sides(onset, 1, c.ONSET_SPACING_FRAMES - 1);
    const standsOut = value >= c.CALM_RATIO * highest(sides(onset, 2 * c.ONSET_SPACING_FRAMES, c.CALM_FRAMES));
    const isClear = value >= c.CLEAR_ONSET || (!nearsRest[frame] && (slides[frame] || standsOut));
    return value > before && value >= after && isClear;
  });
  const isSoonAfter = within(isOnset, c.ONSET_SPACING_FRAMES + c.REPEAT_FRAMES, -1);
  const holds = pitch.map((_, frame) => Math.abs(pitch[frame + 3] - pitch[frame - 2]) < 0.5);
  return isOnset.map((is, frame) => is && !(isSoonAfter[frame] && holds[frame]));
}

/** Without the faint ends of its attack and its release. @param {number[]} span @param {number[]} level @param {Constants} c */
function asHeard([first, stop], level, c) {
  /** @param {number[]} levels */
  const faintFrames = (levels) => levels.findIndex((db) => db >= highest(levels) - c.ONSET_DB);
  const latest = Math.max(stop - c.ONSET_SPACING_FRAMES, first);
  const start = first + faintFrames(level.slice(first, Math.min(first + c.LONGEST_ATTACK_FRAMES, latest + 1)));
  const earliest = Math.min(start + c.ONSET_SPACING_FRAMES, stop) - 1;
  return [start, stop - faintFrames(level.slice(Math.max(stop - c.LONGEST_RELEASE_FRAMES, earliest), stop).reverse())];
}

/** The semitones by which the player's names lie above standard pitch. @param {number[][]} notes @param {Constants} c */
function tuning(notes, c) {
  const votes = notes.map(([pitch, seconds]) => ({ pitch, weight: Math.min(seconds, c.LONGEST_VOTE_SECONDS) }));
  /** @param {typeof votes} some */
  const mean = (some) => {
    const [x, y] = [Math.cos, Math.sin].map((part) =>
      some.reduce((sum, { pitch, weight }) => sum + weight * part(2 * Math.PI * pitch), 0),
    );
    return { offset: Math.atan2(y, x) / (2 * Math.PI), strength: Math.hypot(x, y) };
  };
  const all = mean(votes);
  if (all.strength <= c.LEAST_AGREEMENT * votes.reduce((sum, { weight }) => sum + weight, 0)) return 0;
  const apart = (/** @type {number} */ pitch) => Math.abs(pitch - all.offset - Math.round(pitch - all.offset));
  const { offset } = mean(votes.filter(({ pitch }) => apart(pitch) < c.IN_TUNE_SEMITONES));
  return Math.abs(offset) > c.NEAR_STANDARD_SEMITONES ? offset : 0;
}

/** Whether any flag holds, from so many frames before each to so many after. @param {boolean[]} flags @param {number} before @param {number} after */
function within(flags, before, after) {
  return flags.map((_, frame) => flags.slice(Math.max(frame - before, 0), frame + after + 1).includes(true));
}

/** @param {number[]} values */
function highest(values) {
  return values.reduce((most, value) => Math.max(most, value), Number.NEGATIVE_INFINITY);
}

/** Leaving NaN out. @param {number[]} values */
function median(values) {
  const ordered = values.filter(Number.isFinite).sort((a, b) => a - b);
  return ordered[ordered.length >> 1] ?? Number.NaN;
}
