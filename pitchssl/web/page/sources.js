/** Mono sound at the model's rate, from a file or from the microphone. Errors carry a message for the user. */

const SAMPLES_AT_ONCE = 1 << 20;

/**
 * The channels are added up, each with the sign that agrees with those before it, so that none cancels another.
 * @param {File} file
 * @param {number} sampleRate
 */
export async function decodeFile(file, sampleRate) {
  let sound;
  try {
    sound = await new OfflineAudioContext(1, 1, sampleRate).decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Error(`This browser cannot decode ${file.name}. Try a WAV, FLAC or MP3 file, or a shorter one.`);
  }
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
  await context.audioWorklet.addModule("capture.js");
  const options = { numberOfOutputs: 0, channelCount: 1, processorOptions: { sampleRate } };
  const capture = new AudioWorkletNode(context, "capture", { ...options, channelCountMode: "explicit" });
  capture.port.onmessage = ({ data }) => onSamples(data);
  context.createMediaStreamSource(stream).connect(capture);
  stream.getTracks()[0].onended = onLost;
  return () => {
    capture.port.onmessage = null;
    for (const track of stream.getTracks()) track.stop();
    context.close();
  };
}
