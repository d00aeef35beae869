/** Ties the page together: a file or the microphone goes to a worker, and its frames to the plot. */

import { element } from "./elements.js";
import { openMicrophone } from "./microphone.js";
import { midiFile } from "./midi.js";
import { Navigation } from "./navigation.js";
import { findNotes, notesCsv } from "./notes.js";
import { Player } from "./player.js";
import { Plot } from "./plot.js";
import { Recording } from "./recording.js";
import { loadingError } from "./server.js";
import { clock, Track } from "./track.js";
import { showHint, showTuner } from "./tuner.js";

const LIVE_SECONDS = 8;
const LOADING = "Loading the tracker (15 MB)…";

/** @type {import("./track.js").Facts} */
const facts = await (await fetch("pitchssl.json")).json();
const plot = new Plot(element("plot", HTMLCanvasElement), facts.noteNames);
const player = new Player(redraw);
const navigation = new Navigation(plot, { seek, toggle, redraw });
const [picker, position] = ["file", "position"].map((id) => element(id, HTMLInputElement));
const microphone = element("microphone", HTMLButtonElement);
const progress = element("progress", HTMLProgressElement);
const downloads = ["download", "download-notes", "download-midi"].map((id) => element(id, HTMLButtonElement));
let job = new AbortController();
let request = 0; // counts what the user has asked for, so that a slow answer to an earlier request is dropped
let isLive = false;
let isDrawDue = false;

/** Ends whatever was going on. @param {string} title @param {string} status @param {Track} [track] */
function begin(title, status, track) {
  job.abort();
  job = new AbortController();
  isLive = false;
  player.unload();
  navigation.duration = 0;
  Object.assign(plot, { track, start: 0, cursor: 0, fitted: "" });
  element("title").textContent = title;
  element("status").textContent = status;
  microphone.textContent = "Use the microphone";
  for (const id of ["error", "controls", "progress"]) element(id).hidden = true;
  element("tuner").hidden = !track;
  element("invitation").hidden = Boolean(track);
  redraw();
  return job.signal;
}

/** @param {Error} [error] */
function reset(error) {
  begin("No recording yet", "Ready.");
  warn(error?.message);
}

function warn(message = "") {
  element("error").textContent = message;
  element("error").hidden = !message;
}

/**
 * @param {"file" | "live"} mode
 * @param {Track} track
 * @param {AbortSignal} signal
 * @param {(isDone: boolean) => void} onNews
 * @returns {(samples: Float32Array) => void}
 */
function startTracker(mode, track, signal, onNews) {
  const worker = new Worker("worker.js", { type: "module" });
  signal.addEventListener("abort", () => worker.terminate());
  /** @param {string} otherwise */
  const fail = (otherwise) =>
    loadingError(otherwise, "worker.js", "runtime/ort.js").then((error) => signal.aborted || reset(error));
  worker.onerror = () => fail("The tracker could not start. The page needs a recent browser.");
  worker.onmessage = ({ data }) => {
    if (signal.aborted) return;
    if (data.error) return fail(`The tracker failed: ${data.error}`);
    if (data.frames) track.add(data.frames);
    if (data.revised) track.revise(data.revised);
    onNews(Boolean(data.done));
    redraw();
  };
  return (samples) => worker.postMessage({ facts, mode, samples, last: mode === "file" }, [samples.buffer]);
}

/** What is shown stays until the new file has decoded. @param {File} file */
async function trackFile(file) {
  const own = ++request;
  warn();
  element("opening").textContent = `Decoding ${file.name}…`;
  microphone.disabled = !isLive;
  const [recording, samples] = await Recording.of(file)
    .then(async (recording) => /** @type {const} */ ([recording, await recording.mono(facts)]))
    .catch((error) => {
      if (own === request) warn(error.message);
      return [];
    });
  if (own !== request) return;
  element("opening").textContent = "";
  microphone.disabled = false;
  if (!recording || !samples) return;
  const [track, duration] = [new Track(facts), samples.length / facts.sampleRate];
  const signal = begin(file.name, LOADING, track);
  progress.hidden = false;
  progress.removeAttribute("value");
  navigation.duration = duration;
  navigation.show(0, duration);
  position.max = String(duration);
  player.load(recording, samples, track);
  for (const button of downloads) button.disabled = true;
  element("controls").hidden = false;
  recording.lossWarning(duration).then((warning) => warning && !signal.aborted && warn(warning));
  startTracker("file", track, signal, (isDone) => {
    progress.value = track.length / track.frameRate / duration;
    element("status").textContent = "Tracking…";
    if (isDone) finish(track);
  })(samples);
}

/** @param {Track} track */
function finish(track) {
  const voiced = track.frequency.filter((_, frame) => track.hzAt(frame)).length / track.length;
  if (facts.hasNotes) Object.assign(track, findNotes(track, facts.constants));
  plot.fitted = "";
  const count = `${track.notes.length} note${track.notes.length === 1 ? "" : "s"}`;
  const tuning = track.tuning ? `${(440 * 2 ** (track.tuning / 12)).toFixed(1)} Hz, as played` : "440 Hz";
  const notes = facts.hasNotes ? `, ${count}. Names are for A4 = ${tuning}` : "";
  element("status").textContent =
    `Done: ${clock(navigation.duration)} long, ${Math.round(100 * voiced)} % voiced${notes}.`;
  progress.hidden = true;
  for (const button of downloads) button.disabled = false;
}

/** What is shown stays until the microphone is open. */
async function toggleMicrophone() {
  if (isLive) {
    microphone.disabled = Boolean(element("opening").textContent); // a file is on its way
    return reset();
  }
  const own = ++request;
  element("opening").textContent = "Waiting for the microphone. The browser may be asking for your permission.";
  /** @type {(samples: Float32Array) => void} */
  let push = () => {};
  const onLost = () => reset(new Error("The microphone has gone."));
  const stop = await openMicrophone(facts.sampleRate, (samples) => push(samples), onLost).catch((error) =>
    warn(error.message),
  );
  if (own === request) element("opening").textContent = "";
  if (!stop || own !== request) return stop?.();
  const track = new Track(facts, (2 * LIVE_SECONDS * facts.sampleRate) / facts.hopSamples);
  const signal = begin("Microphone", LOADING, track);
  signal.addEventListener("abort", stop);
  isLive = true;
  microphone.textContent = "Stop the microphone";
  push = startTracker("live", track, signal, () => {
    if (plot.cursor === 0) element("status").textContent = "Listening.";
    plot.cursor = (track.length - 1) / track.frameRate;
    plot.span = Math.min(LIVE_SECONDS, plot.width / 70);
    plot.start = plot.cursor - 0.92 * plot.span;
  });
}

/** @param {number} seconds */
function seek(seconds) {
  plot.cursor = Math.max(Math.min(seconds, navigation.duration), 0);
  player.seek(plot.cursor).catch(cannotPlay);
  navigation.follow();
  redraw();
}

function toggle() {
  player.toggle().catch(cannotPlay);
  plot.cursor = player.time;
  if (player.isPlaying) navigation.follow();
}

function cannotPlay() {
  player.pause();
  warn("This browser cannot play the file.");
}

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    if (navigation.duration) {
      const wasInView = navigation.isInView(plot.cursor); // else the user has scrolled away, and the view is theirs
      plot.cursor = player.time;
      if (player.isPlaying && wasInView && !navigation.pressed.size) navigation.follow();
    }
    if (player.isPlaying) redraw();
    element("play").textContent = player.isPlaying ? "Pause" : "Play";
    element("clock").textContent = `${clock(plot.cursor, 1)} / ${clock(navigation.duration, 1)}`;
    position.value = String(plot.cursor);
    if (plot.track) showTuner(plot.track, plot.cursor);
    showHint(plot, navigation.pointer);
    plot.fitKeys();
    plot.draw();
  });
}

/** @param {string} suffix @param {(track: Track) => Blob} content */
function save(suffix, content) {
  if (!plot.track) return;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(content(plot.track));
  link.download = `${element("title").textContent?.replace(/\.[^.]*$/, "")}${suffix}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const clicks = {
  choose: () => picker.click(),
  microphone: toggleMicrophone,
  play: toggle,
  "zoom-in": () => navigation.zoom(2),
  "zoom-out": () => navigation.zoom(0.5),
  "zoom-all": () => navigation.show(0, navigation.duration),
  download: () => save(".f0.csv", (track) => track.csv()),
  "download-notes": () => save(".notes.csv", (track) => notesCsv(track.notes, facts.noteNames)),
  "download-midi": () => save(".notes.mid", (track) => midiFile(track, track.notes, facts.constants)),
};
for (const [id, action] of Object.entries(clicks)) element(id).addEventListener("click", action);
for (const button of downloads.slice(1)) button.hidden = !facts.hasNotes;
element("legend-note").hidden = !facts.hasNotes;
position.addEventListener("input", () => seek(position.valueAsNumber));
element("hear").addEventListener("change", () => player.hear(element("hear", HTMLSelectElement).value));
picker.addEventListener("change", () => {
  if (picker.files?.length) trackFile(picker.files[0]);
  picker.value = "";
});
for (const name of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(name, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop" && event.dataTransfer?.files.length) trackFile(event.dataTransfer.files[0]);
  });
}
new ResizeObserver(redraw).observe(plot.canvas);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
element("model").textContent = `model: ${facts.name}`;
reset();
