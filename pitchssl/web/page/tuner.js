/** The note's name and its cents, as a tuner shows them. */

import { element } from "./elements.js";
import { noteName, toMidi } from "./track.js";

const STEADYING_FRAMES = 9;
const IN_TUNE_CENTS = 5;

/** Of the median pitch up to that frame. @param {import("./track.js").Track} track @param {number} frame */
export function showTuner(track, frame) {
  const recent = Array.from({ length: STEADYING_FRAMES }, (_, age) => track.hzAt(frame - age)).filter(Boolean);
  const hz = track.hzAt(frame) && recent.sort((a, b) => a - b)[recent.length >> 1];
  const key = Math.round(toMidi(hz));
  const cents = Math.round(100 * (toMidi(hz) - key));
  element("note").textContent = hz ? noteName(key, track.facts.noteNames) : "–";
  element("cents").textContent = hz ? `${cents < 0 ? "−" : "+"}${Math.abs(cents)} cents` : "";
  element("hz").textContent = hz ? `${hz.toFixed(1)} Hz` : "";
  element("needle").hidden = !hz;
  element("needle").style.left = `${50 + (cents || 0)}%`;
  element("tuner").classList.toggle("in-tune", Math.abs(cents) <= IN_TUNE_CENTS);
}
