/** Hands on the microphone's sound at the model's rate. Not every browser will resample a microphone itself. */

const ZERO_CROSSINGS = 8;
const BLOCK_SAMPLES = 160;

class Capture extends AudioWorkletProcessor {
  /** @type {number[]} */ heard = [];
  /** @type {number[]} */ block = [];

  /** @param {AudioWorkletNodeOptions} options */
  constructor(options) {
    super();
    this.step = sampleRate / options.processorOptions.sampleRate;
    this.reach = ZERO_CROSSINGS * Math.max(this.step, 1);
    this.place = this.reach;
  }

  /** @param {Float32Array[][]} inputs */
  process([[channel = new Float32Array(0)]]) {
    this.heard.push(...channel);
    for (; this.place + this.reach < this.heard.length; this.place += this.step) {
      this.block.push(this.interpolated());
      if (this.block.length === BLOCK_SAMPLES) this.port.postMessage(Float32Array.from(this.block.splice(0)));
    }
    this.place -= this.heard.splice(0, Math.floor(this.place - this.reach)).length;
    return true;
  }

  /** By a Hann-windowed sinc. */
  interpolated() {
    let sum = 0;
    for (let sample = Math.ceil(this.place - this.reach); sample < this.place + this.reach; sample++) {
      const angle = (Math.PI * (sample - this.place)) / this.reach;
      const sinc = angle ? Math.sin(ZERO_CROSSINGS * angle) / angle : ZERO_CROSSINGS;
      sum += (this.heard[sample] * sinc * (1 + Math.cos(angle))) / 2;
    }
    return sum / this.reach;
  }
}

registerProcessor("capture", Capture);
