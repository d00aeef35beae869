/** Mono sound at the model's rate from the microphone. Errors carry a message for the user. */

import { loadingError } from "./server.js";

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
    throw await loadingError(
      "This browser cannot listen to the microphone. The page needs a recent one.",
      "capture.js",
    );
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
