/** Plays a recording, and beside it a tone that follows its track. */

const SCHEDULE_MS = 50;
const AHEAD_SECONDS = 1.2; // a hidden tab's timers fire once a second
const TONE_GAIN = 0.16;

export class Player {
  recording = new Audio();
  hearsPitch = true;
  /** @type {{context: AudioContext, pitch: AudioParam, gain: AudioParam} | undefined} */ tone;
  /** @type {import("./track.js").Track | undefined} */ track;
  timer = 0;

  constructor() {
    this.recording.addEventListener("pause", () => this.silence());
  }

  /** @param {File} [file] @param {import("./track.js").Track} [track] */
  load(file, track) {
    this.recording.pause();
    this.silence();
    URL.revokeObjectURL(this.recording.src);
    if (file) this.recording.src = URL.createObjectURL(file);
    this.track = track;
  }

  /** @param {string} what both, recording or pitch */
  hear(what) {
    this.recording.muted = what === "pitch";
    this.hearsPitch = what !== "recording";
  }

  async toggle() {
    if (!this.recording.paused) return this.recording.pause();
    this.tone ??= newTone();
    await Promise.all([this.tone.context.resume(), this.recording.play()]);
    clearInterval(this.timer);
    this.timer = setInterval(() => this.schedule(), SCHEDULE_MS);
  }

  /** Anew each time, so that the tone follows the recording's own clock. */
  schedule() {
    const { tone, track, recording } = this;
    if (!tone || !track || recording.paused) return;
    const now = tone.context.currentTime;
    const first = Math.ceil(recording.currentTime * track.frameRate);
    tone.pitch.cancelScheduledValues(now);
    tone.gain.cancelScheduledValues(now);
    for (let frame = first; frame < first + AHEAD_SECONDS * track.frameRate; frame++) {
      const time = now + Math.max(frame / track.frameRate - recording.currentTime, 0);
      const hz = track.hzAt(frame);
      if (hz) tone.pitch.setTargetAtTime(hz, time, 0.002);
      tone.gain.setTargetAtTime(hz && this.hearsPitch ? TONE_GAIN : 0, time, 0.006);
    }
  }

  silence() {
    clearInterval(this.timer);
    this.tone?.gain.cancelScheduledValues(0).setTargetAtTime(0, this.tone.context.currentTime, 0.006);
  }
}

/** With a few overtones, so that a bass can be heard on a small loudspeaker. */
function newTone() {
  const context = new AudioContext();
  const periodicWave = new PeriodicWave(context, { imag: [0, 1, 0.5, 0.3, 0.2, 0.1, 0.05] });
  const oscillator = new OscillatorNode(context, { periodicWave });
  const volume = new GainNode(context, { gain: 0 });
  oscillator.connect(volume).connect(context.destination);
  oscillator.start();
  return { context, pitch: oscillator.frequency, gain: volume.gain };
}
