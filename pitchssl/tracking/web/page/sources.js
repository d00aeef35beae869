/** Mono sound at the model's rate, from a file or from the microphone. Errors carry a message for the user. */

const SAMPLES_AT_ONCE = 1 << 20;
const SLACK_SECONDS = 0.25; // codecs pad by less

/** @param {File} file @param {number} sampleRate */
export async function decode(file, sampleRate) {
  try {
    return await new OfflineAudioContext(1, 1, sampleRate).decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Error(`This browser cannot decode ${file.name}. Try a WAV, FLAC or MP3 file, or a shorter one.`);
  }
}

/** A browser closes a hole, and ends at a cut, without a word. The length that the file states can show it. @param {File} file @param {number} seconds that were decoded */
export async function lossWarning(file, seconds) {
  const head = new Uint8Array(await file.slice(0, 1 << 20).arrayBuffer());
  const text = new TextDecoder("latin1").decode(head);
  if ((text.startsWith("ID3") || head[0] === 0xff) && !/Xing|Info|VBRI|fLaC/.test(text)) return ""; // it states none
  const statedBytes = text.startsWith("RIFF") ? new DataView(head.buffer).getUint32(4, true) : 0;
  const isCut = statedBytes < 0x7e000000 && statedBytes > file.size + 512; // a pipe's writer promises more
  const stated = await statedSeconds(file);
  if (!isCut && !(Number.isFinite(stated) && stated > seconds + SLACK_SECONDS)) return "";
  return `${file.name} promises more sound than its ${seconds.toFixed(1)} s. If it has a hole, the times after it are early.`;
}

/** @param {File} file @returns {Promise<number>} */
function statedSeconds(file) {
  const audio = new Audio();
  audio.preload = "metadata";
  return new Promise((resolve) => {
    audio.onloadedmetadata = audio.onerror = () => resolve(audio.duration);
    audio.src = URL.createObjectURL(file);
    setTimeout(resolve, 2000, Number.NaN); // some phones load nothing until it plays
  }).finally(() => URL.revokeObjectURL(audio.src));
}

/** Why a part of the page did not load. @param {string} otherwise */
export async function loadingError(otherwise) {
  const isServed = await fetch("pitchssl.json", { cache: "no-store" }).then(
    (response) => response.ok,
    () => false,
  );
  return new Error(isServed ? otherwise : "The page's server cannot be reached, and the tracker comes from there.");
}

/**
 * The channels are added up, each with the sign that agrees with those before it, so that none cancels another.
 * @param {File} file
 * @param {number} sampleRate
 */
export async function decodeFile(file, sampleRate) {
  const sound = await decode(file, sampleRate);
  const mono = new Float32Array(sound.length);
  for (let index = 0; index < sound.numberOfChannels; index++) {
    const channel = sound.getChannelData(index);
    let agreement = 0;
    await inPortions(mono.length, (sample) => {
      agreement += mono[sample] * channel[sample];
    });
    if (!Number.isFinite(agreement)) throw new Error(`${file.name} has samples that are not numbers.`);
    const weight = (agreement < 0 ? -1 : 1) / sound.numberOfChannels;
    await inPortions(mono.length, (sample) => {
      mono[sample] += weight * channel[sample];
    });
  }
  return mono;
}

/** @param {number} length @param {(sample: number) => void} visit */
async function inPortions(length, visit) {
  for (let first = 0; first < length; first += SAMPLES_AT_ONCE) {
    for (let sample = first; sample < Math.min(first + SAMPLES_AT_ONCE, length); sample++) visit(sample);
    await new Promise((resolve) => setTimeout(resolve));
  }
}

/**
 * @param {number} sampleRate
 * @param {(samples: Float32Array) => void} onSamples
 * @param {() => void} onLost
 * @returns {Promise<() => void>} what stops it
 */
export async function openMicrophone(sampleRate, onSamples, onLost) {
  if (!navigator.mediaDevices)
    throw new Error("The microphone needs a page that is served by HTTPS, or from localhost.");
  // These are made for speech, and take a held note for noise.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio }).catch(({ name }) => {
    throw new Error(
      name === "NotAllowedError"
        ? "The microphone was refused. Allow it for this page in the browser's settings, or choose a file."
        : "No microphone could be opened. Check that one is connected, and that no other program holds it.",
    );
  });
  const context = new AudioContext();
  const stop = () => {
    for (const track of stream.getTracks()) track.stop();
    context.close();
  };
  try {
    await context.audioWorklet.addModule("capture.js");
  } catch {
    stop();
    throw await loadingError("This browser cannot listen to the microphone. The page needs a recent one.");
  }
  const options = { numberOfOutputs: 0, channelCount: 1, processorOptions: { sampleRate } };
  const capture = new AudioWorkletNode(context, "capture", { ...options, channelCountMode: "explicit" });
  capture.port.onmessage = ({ data }) => onSamples(data);
  context.createMediaStreamSource(stream).connect(capture);
  stream.getTracks()[0].onended = onLost;
  return () => {
    capture.port.onmessage = null;
    stop();
  };
}
