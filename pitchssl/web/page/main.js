/** Ties the page together: a file or the microphone goes to a worker, and its frames to the plot. */

import { element } from "./elements.js";
import { Navigation } from "./navigation.js";
import { Player } from "./player.js";
import { Plot } from "./plot.js";
import { decodeFile, openMicrophone } from "./sources.js";
import { clock, Track } from "./track.js";
import { showTuner } from "./tuner.js";

const LIVE_SECONDS = 8;

/** @type {import("./track.js").Facts} */
const facts = await (await fetch("pitchssl.json")).json();
const plot = new Plot(element("plot", HTMLCanvasElement), facts.noteNames);
const player = new Player();
const navigation = new Navigation(plot, { seek, toggle, redraw });
const [picker, position] = ["file", "position"].map((id) => element(id, HTMLInputElement));
const progress = element("progress", HTMLProgressElement);
const download = element("download", HTMLButtonElement);
let job = new AbortController();
let isLive = false;
let isDrawDue = false;

/** Ends whatever was going on. @param {string} title @param {string} status @param {Track} [track] */
function begin(title, status, track) {
  job.abort();
  job = new AbortController();
  isLive = false;
  player.load();
  navigation.duration = 0;
  Object.assign(plot, { track, start: 0, cursor: 0 });
  element("title").textContent = title;
  element("status").textContent = status;
  element("microphone").textContent = "Use the microphone";
  for (const id of ["error", "controls", "progress"]) element(id).hidden = true;
  element("tuner").hidden = !track;
  element("invitation").hidden = Boolean(track);
  redraw();
  return job.signal;
}

/** @param {Error} [error] */
function reset(error) {
  begin("No recording yet", "Ready.");
  element("error").textContent = error?.message ?? "";
  element("error").hidden = !error;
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
  worker.onerror = () => reset(new Error("The tracker could not start. The page needs a recent browser."));
  worker.onmessage = ({ data }) => {
    if (signal.aborted) return;
    if (data.error) return reset(new Error(`The tracker failed: ${data.error}`));
    if (data.frames) track.add(data.frames);
    onNews(Boolean(data.done));
    redraw();
  };
  return (samples) => worker.postMessage({ facts, mode, samples, last: mode === "file" }, [samples.buffer]);
}

/** @param {File} file */
async function trackFile(file) {
  const track = new Track(facts);
  const signal = begin(file.name, "Decoding…", track);
  progress.hidden = false;
  progress.removeAttribute("value");
  const push = startTracker("file", track, signal, (isDone) => {
    progress.value = track.length / track.frameRate / (navigation.duration || 1);
    if (!isDone) return;
    const voiced = track.frequency.filter((_, frame) => track.hzAt(frame)).length / track.length;
    element("status").textContent = `Done: ${clock(navigation.duration)} long, ${Math.round(100 * voiced)} % voiced.`;
    progress.hidden = true;
    download.disabled = false;
  });
  const samples = await decodeFile(file, facts.sampleRate).catch((error) => signal.aborted || reset(error));
  if (!(samples instanceof Float32Array) || signal.aborted) return;
  navigation.duration = samples.length / facts.sampleRate;
  navigation.show(0, navigation.duration);
  position.max = String(navigation.duration);
  player.load(file, track);
  download.disabled = true;
  element("controls").hidden = false;
  element("status").textContent = "Tracking…";
  push(samples);
}

async function toggleMicrophone() {
  if (isLive) return reset();
  const track = new Track(facts, (2 * LIVE_SECONDS * facts.sampleRate) / facts.hopSamples);
  const signal = begin("Microphone", "Starting…", track);
  isLive = true;
  element("microphone").textContent = "Stop the microphone";
  const push = startTracker("live", track, signal, () => {
    if (plot.cursor === 0) element("status").textContent = "Listening.";
    plot.cursor = (track.length - 1) / track.frameRate;
    plot.span = Math.min(LIVE_SECONDS, plot.width / 70);
    plot.start = plot.cursor - 0.92 * plot.span;
  });
  try {
    const stop = await openMicrophone(facts.sampleRate, push, () => reset(new Error("The microphone has gone.")));
    if (signal.aborted) stop();
    else signal.addEventListener("abort", stop);
  } catch (error) {
    if (!signal.aborted) reset(/** @type {Error} */ (error));
  }
}

/** @param {number} seconds */
function seek(seconds) {
  plot.cursor = Math.max(Math.min(seconds, navigation.duration), 0);
  player.recording.currentTime = plot.cursor;
  navigation.follow();
  redraw();
}

function toggle() {
  player.toggle().catch(({ name }) => {
    if (name === "AbortError") return; // it was paused again at once
    element("error").textContent = "This browser cannot play the file.";
    element("error").hidden = false;
  });
}

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    const isPlaying = !player.recording.paused;
    if (isPlaying) {
      plot.cursor = player.recording.currentTime;
      navigation.follow();
      redraw();
    }
    element("play").textContent = isPlaying ? "Pause" : "Play";
    element("clock").textContent = `${clock(plot.cursor, 1)} / ${clock(navigation.duration, 1)}`;
    position.value = String(plot.cursor);
    if (plot.track) showTuner(plot.track, Math.round(plot.cursor * plot.track.frameRate));
    plot.fitKeys();
    plot.draw();
  });
}

function saveCsv() {
  if (!plot.track) return;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(plot.track.csv());
  link.download = `${element("title").textContent?.replace(/\.[^.]*$/, "")}.f0.csv`;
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
  download: saveCsv,
};
for (const [id, action] of Object.entries(clicks)) element(id).addEventListener("click", action);
for (const name of ["play", "pause"]) player.recording.addEventListener(name, redraw);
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
