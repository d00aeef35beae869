/** The note's name and its cents: under the cursor as a tuner shows them, and under the pointer as a hint. */

import { element } from "./elements.js";
import { clock, noteName } from "./track.js";

const IN_TUNE_CENTS = 5;

/** @param {import("./track.js").Track} track @param {number} seconds */
export function showTuner(track, seconds) {
  const { cents, words } = reading(track, seconds);
  ["note", "cents", "hz"].forEach((id, index) => {
    element(id).textContent = words[index] ?? (index ? "" : "–");
  });
  element("needle").hidden = !words.length;
  element("needle").style.left = `${Math.min(Math.max(50 + (cents || 0), 0), 100)}%`;
  element("tuner").classList.toggle("in-tune", Math.abs(cents) <= IN_TUNE_CENTS);
}

/** @param {import("./plot.js").Plot} plot @param {{x: number, y: number} | undefined} pointer */
export function showHint(plot, pointer) {
  const [hint, { track }] = [element("hint"), plot];
  const seconds = track && pointer ? Math.round(plot.secondsAt(pointer.x) * track.frameRate) / track.frameRate : -1;
  const words = track && seconds >= plot.start ? reading(track, seconds).words : [];
  hint.hidden = !words.length;
  if (!pointer || hint.hidden) return;
  hint.textContent = [clock(seconds, 2), ...words].join(" · ");
  hint.style.left = `${Math.max(Math.min(pointer.x + 12, plot.canvas.clientWidth - hint.offsetWidth), 0)}px`;
  hint.style.top = `${Math.max(pointer.y - 36, 0)}px`;
}

/** @param {import("./track.js").Track} track @param {number} seconds */
function reading(track, seconds) {
  const hz = track.shownHz(seconds);
  const key = track.shownKey(seconds);
  const cents = Math.round(100 * (track.keyOf(hz) - key));
  const off = `${cents < 0 ? "−" : "+"}${Math.abs(cents)} cents`;
  return { cents, words: hz ? [noteName(key, track.facts.noteNames), off, `${hz.toFixed(1)} Hz`] : [] };
}
