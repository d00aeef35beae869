/** Plays a recording, and beside it a tone that follows its track. It plays decoded samples, so a seek is exact. */

const SCHEDULE_MS = 50;
const AHEAD_SECONDS = 1.2; // a hidden tab's timers fire once a second
const TONE_GAIN = 0.16;
const FULL_RATE = 44100;
const LONGEST_AT_FULL_RATE_SECONDS = 900; // a longer recording plays at the model's rate, to spare memory

export class Player {
  hears = "both"; // or recording, or pitch
  isPlaying = false;
  /** @type {ReturnType<typeof newOutput> | undefined} */ output;
  /** @type {import("./track.js").Track | undefined} */ track;
  /** @type {AudioBuffer | undefined} */ sound;
  /** @type {AudioBufferSourceNode | undefined} */ source;
  duration = 0;
  offset = 0; // seconds into the recording, when the output's clock read `since`
  since = 0;
  timer = 0;

  /** @param {() => void} onChange */
  constructor(onChange) {
    this.onChange = onChange;
  }

  /** What is being heard now, in seconds. */
  get time() {
    if (!this.source || !this.output) return this.offset;
    const { currentTime, outputLatency = 0 } = this.output.context;
    return Math.min(this.offset + Math.max(currentTime - outputLatency - this.since, 0), this.duration);
  }

  unload() {
    this.pause();
    Object.assign(this, { track: undefined, sound: undefined, duration: 0, offset: 0 });
  }

  /**
   * The tracker's samples play at once, and the full sound as soon as it has been decoded.
   * @param {import("./recording.js").Recording} recording @param {Float32Array} samples @param {import("./track.js").Track} track
   */
  async load(recording, samples, track) {
    const sound = new AudioBuffer({ length: samples.length, sampleRate: track.facts.sampleRate });
    sound.getChannelData(0).set(samples);
    Object.assign(this, { track, sound, duration: sound.duration });
    if (sound.duration > LONGEST_AT_FULL_RATE_SECONDS) return;
    const full = await recording.decoded(FULL_RATE).catch(() => sound);
    if (this.sound === sound) this.sound = full;
  }

  /** @param {string} what */
  hear(what) {
    this.hears = what;
    if (this.output) this.output.recording.gain.value = Number(what !== "pitch");
  }

  /** @param {number} seconds */
  async seek(seconds) {
    this.stopSource();
    this.offset = seconds;
    if (this.isPlaying) await this.play();
  }

  async toggle() {
    if (this.isPlaying) return this.pause();
    if (this.offset >= this.duration) this.offset = 0;
    await this.play();
  }

  async play() {
    if (!this.sound) return;
    this.output ??= newOutput();
    this.hear(this.hears);
    this.isPlaying = true;
    this.onChange();
    const { context, recording } = this.output;
    await context.resume();
    if (!this.isPlaying || this.source) return; // something else happened meanwhile
    this.source = new AudioBufferSourceNode(context, { buffer: this.sound });
    this.source.onended = () => {
      this.pause();
      this.offset = this.duration;
    };
    this.source.connect(recording);
    this.since = context.currentTime;
    this.source.start(this.since, this.offset);
    this.schedule();
    this.timer = setInterval(() => this.schedule(), SCHEDULE_MS);
  }

  pause() {
    this.stopSource();
    this.isPlaying = false;
    this.onChange();
  }

  stopSource() {
    this.offset = this.time;
    clearInterval(this.timer);
    if (!this.source || !this.output) return;
    this.source.onended = null;
    this.source.stop();
    this.source = undefined;
    this.output.gain.cancelScheduledValues(0).setTargetAtTime(0, this.output.context.currentTime, 0.006);
  }

  /** Anew each time, since more of the track may have arrived. */
  schedule() {
    const { output, track } = this;
    if (!output || !track) return;
    const now = output.context.currentTime;
    const first = Math.ceil((this.offset + now - this.since) * track.frameRate);
    output.pitch.cancelScheduledValues(now);
    output.gain.cancelScheduledValues(now);
    for (let frame = first; frame < first + AHEAD_SECONDS * track.frameRate; frame++) {
      const time = Math.max(this.since + frame / track.frameRate - this.offset, now);
      const hz = track.hzAt(frame);
      if (hz) output.pitch.setTargetAtTime(hz, time, 0.002);
      output.gain.setTargetAtTime(hz && this.hears !== "recording" ? TONE_GAIN : 0, time, 0.006);
    }
  }
}

/** The tone has a few overtones, so that a bass can be heard on a small loudspeaker. */
function newOutput() {
  const context = new AudioContext();
  const periodicWave = new PeriodicWave(context, { imag: [0, 1, 0.5, 0.3, 0.2, 0.1, 0.05] });
  const oscillator = new OscillatorNode(context, { periodicWave });
  const [volume, recording] = [new GainNode(context, { gain: 0 }), new GainNode(context)];
  oscillator.connect(volume).connect(context.destination);
  recording.connect(context.destination);
  oscillator.start();
  return { context, recording, pitch: oscillator.frequency, gain: volume.gain };
}
