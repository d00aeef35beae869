/** Runs one stream through the model's streaming graph, away from the page's thread. */

import * as ort from "./runtime/ort.js";

/** @typedef {{facts: import("./track.js").Facts, mode: "file" | "live", samples: Float32Array, last: boolean}} Job */

const REVISED = ["frequency", "confidence", "onset", "certainty"];

/** @type {ort.InferenceSession | undefined} */ let session;
/** @type {ort.Tensor | undefined} */ let state;
let waiting = new Float32Array(0);
let nSamples = 0;
let nFrames = 0;
let isBusy = false;
/** @type {Job[]} */ const jobs = [];
/** @type {Float32Array[]} */ const cues = [];

// After a timeout, so that sound which has queued up is tracked in one go, and a slow device catches up.
self.onmessage = (/** @type {MessageEvent<Job>} */ { data }) => {
  jobs.push(data);
  if (!isBusy) setTimeout(work);
  isBusy = true;
};

async function work() {
  try {
    while (jobs.length) await track(jobs[jobs.length - 1], joined(...jobs.splice(0).map((job) => job.samples)));
    isBusy = false;
  } catch (error) {
    postMessage({ error: error instanceof Error ? error.message : String(error) });
  }
}

/** @param {Job} job @param {Float32Array} samples */
async function track({ facts, mode, last }, samples) {
  const { graphs, hopSamples } = facts;
  const { stateSize, strideFrames, chunkFrames, delayFrames } = graphs[mode];
  const stride = strideFrames * hopSamples;
  session ??= await open(`${mode}.onnx`);
  state ??= new ort.Tensor(new Float32Array(stateSize));
  nSamples += samples.length;
  // To the graph, NaN is what comes after the recording. One zero keeps the frame at its very end.
  const after = new Float32Array(last ? delayFrames * hopSamples + 2 * stride : 0).fill(Number.NaN, 1);
  waiting = joined(waiting, samples, after);
  while (waiting.length >= stride) {
    const size = Math.min(waiting.length - (waiting.length % stride), chunkFrames * hopSamples);
    const outputs = await session.run({ audio: new ort.Tensor(waiting.slice(0, size)), state });
    const first = nFrames - delayFrames;
    const inside = [-first, 1 + Math.floor(nSamples / hopSamples) - first].map((frame) => Math.max(frame, 0));
    state = outputs.next_state;
    waiting = waiting.subarray(size);
    nFrames += size / hopSamples;
    const { next_state: _, cues: noted, ...columns } = outputs;
    if (noted) cues.push(noted.data);
    const frames = Object.fromEntries(Object.entries(columns).map(([name, { data }]) => [name, data.slice(...inside)]));
    if (last && facts.hasNotes) {
      frames.level = frames.frequency.map((hz, age) =>
        levelDb(samples, (Math.max(first, 0) + age) * hopSamples, hz, facts.constants),
      );
    }
    postMessage({ frames });
  }
  if (last) postMessage({ done: true, revised: cues.length ? await revised(facts) : undefined });
}

/** The second pass over the whole recording, as `tracking/second_pass.py` runs it. @param {import("./track.js").Facts} facts */
async function revised({ graphs, hopSamples, constants: c }) {
  const { strideFrames, delayFrames } = graphs.file;
  const [second, all] = [await open("second_pass.onnx"), joined(...cues.splice(0))];
  const [width, count] = [all.length / (nFrames / strideFrames), 1 + Math.floor(nSamples / hopSamples)];
  const strides = Math.ceil((count + delayFrames) / strideFrames);
  /** @param {number} first @param {number} stop */
  const rows = (first, stop, step = 1) => {
    const length = Math.ceil((Math.min(stop, strides) - first) / step);
    const chosen = Array.from({ length }, (_, index) => first + index * step);
    return new ort.Tensor(joined(...chosen.map((row) => all.subarray(row * width, (row + 1) * width))), [
      length,
      width,
    ]);
  };
  const survey = rows(0, strides, 1 + Math.floor(strides / c.WINDOW_STRIDES));
  const columns = REVISED.map(() => new Float32Array(count));
  for (let start = 0; start < strides; start += c.WINDOW_STRIDES) {
    const first = Math.max(start - c.REACH_STRIDES, 0);
    const window = rows(first, start + c.WINDOW_STRIDES + c.REACH_STRIDES);
    const { data } = (await second.run({ window, survey })).columns;
    const stop = Math.min((start + c.WINDOW_STRIDES) * strideFrames - delayFrames, count);
    for (let frame = Math.max(start * strideFrames - delayFrames, 0); frame < stop; frame++) {
      const place = (frame + delayFrames - first * strideFrames) * REVISED.length;
      for (const [index, column] of columns.entries()) column[frame] = data[place + index];
    }
  }
  return Object.fromEntries(REVISED.map((name, index) => [name, columns[index]]));
}

/**
 * Of a whole number of periods around that sample, as `audio/loudness.py` measures it.
 * @param {Float32Array} samples @param {number} centre @param {number} hz @param {Record<string, number>} c
 */
function levelDb(samples, centre, hz, c) {
  const half = c.SAMPLE_RATE / 2 / hz;
  const reach = c.GRAIN * Math.round(Math.min(Math.ceil(c.ONSET_SAMPLES / 2 / half) * half, c.REACH_SAMPLES) / c.GRAIN);
  let [sum, squares] = [0, 0];
  for (const sample of samples.subarray(Math.max(centre - reach, 0), centre + reach)) {
    sum += sample;
    squares += sample * sample;
  }
  return Math.max(10 * Math.log10(Math.max(squares / (2 * reach) - (sum / (2 * reach)) ** 2, 0)), c.SILENT_DB);
}

/** @param {string} path */
async function open(path) {
  const [runtime, graph] = await Promise.all([ort.env.wasm.wasmBinary ?? download("runtime/ort.wasm"), download(path)]);
  ort.env.wasm.numThreads = 1;
  ort.env.wasm.wasmBinary = runtime;
  return ort.InferenceSession.create(new Uint8Array(graph), { logSeverityLevel: 3 });
}

/** @param {string} path */
async function download(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(`the server has no ${path}`);
  return response.arrayBuffer();
}

/** @param {Float32Array[]} parts */
function joined(...parts) {
  const whole = new Float32Array(parts.reduce((length, part) => length + part.length, 0));
  let place = 0;
  for (const part of parts) {
    whole.set(part, place);
    place += part.length;
  }
  return whole;
}
