/** A file's sound. It is read once, so the file may then be moved or changed. Errors carry a message for the user. */

import { soundStart } from "./containers.js";
import { mixed } from "./mixing.js";

const SLACK_SECONDS = 0.25; // codecs pad by less
const LONGEST_LEAD_SECONDS = 3600;

export class Recording {
  /** @param {string} name @param {ArrayBuffer} bytes */
  constructor(name, bytes) {
    this.name = name;
    this.bytes = bytes;
    this.soundStart = soundStart(bytes);
  }

  /** @param {File} file */
  static async of(file) {
    if (!file.size) throw new Error(`${file.name} is empty.`);
    const bytes = await file.arrayBuffer().catch(() => {
      throw new Error(`${file.name} cannot be read.`);
    });
    return new Recording(file.name, bytes);
  }

  /** With silence until a video's sound begins. @param {number} sampleRate */
  async decoded(sampleRate) {
    const sound = await new OfflineAudioContext(1, 1, sampleRate).decodeAudioData(this.bytes.slice(0)).catch(() => {
      throw new Error(`This browser cannot decode ${this.name}. Try a WAV, FLAC or MP3 file, or a shorter one.`);
    });
    if (!this.soundStart || this.soundStart > LONGEST_LEAD_SECONDS) return sound;
    const { numberOfChannels, length } = sound;
    const lead = Math.round(this.soundStart * sampleRate);
    const late = new AudioBuffer({ numberOfChannels, sampleRate, length: lead + length });
    for (let index = 0; index < numberOfChannels; index++) late.copyToChannel(sound.getChannelData(index), index, lead);
    return late;
  }

  /** @param {import("./track.js").Facts} facts */
  async mono({ sampleRate, constants }) {
    const sound = await this.decoded(sampleRate);
    const channels = Array.from({ length: sound.numberOfChannels }, (_, index) => sound.getChannelData(index));
    const samples = await mixed(channels, constants);
    if (!samples.every(Number.isFinite)) throw new Error(`${this.name} has samples that are not numbers.`);
    return samples;
  }

  /** A browser closes a hole, and ends at a cut, without a word. The length that the file states can show it. @param {number} seconds that were decoded */
  async lossWarning(seconds) {
    const head = new Uint8Array(this.bytes.slice(0, 1 << 20));
    const text = new TextDecoder("latin1").decode(head);
    if (this.soundStart !== undefined) return ""; // a video's length is that of its picture
    if ((text.startsWith("ID3") || head[0] === 0xff) && !/Xing|Info|VBRI|fLaC/.test(text)) return ""; // it states none
    const statedBytes = text.startsWith("RIFF") ? new DataView(head.buffer).getUint32(4, true) : 0;
    const isCut = statedBytes < 0x7e000000 && statedBytes > this.bytes.byteLength + 512; // a pipe's writer promises more
    const { duration, videoWidth } = await this.asMedia();
    if (videoWidth) return `${this.name} is a video whose times cannot be read here. These count from its first sound.`;
    if (!isCut && !(Number.isFinite(duration) && duration > seconds + SLACK_SECONDS)) return "";
    return `${this.name} promises more sound than its ${seconds.toFixed(1)} s. If it has a hole, the times after it are early.`;
  }

  /** @returns {Promise<HTMLVideoElement>} once it knows what the file states */
  asMedia() {
    const media = document.createElement("video");
    media.preload = "metadata";
    return new Promise((resolve) => {
      media.onloadedmetadata = media.onerror = () => resolve(media);
      media.src = URL.createObjectURL(new Blob([this.bytes]));
      setTimeout(resolve, 2000, media); // some phones load nothing until it plays
    }).finally(() => URL.revokeObjectURL(media.src));
  }
}
