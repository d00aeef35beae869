/** Where the sound of a video begins. A browser decodes it without its time stamps, so they are read here. */

/** @typedef {{kind?: "sound" | "picture", start: number}} Stream */

const MP4_PARENTS = ["moov", "trak", "edts", "mdia", "moof", "traf"];
const MATROSKA = { header: 0x1a45dfa3, tick: 0x2ad7b1, track: 0xae, number: 0xd7, type: 0x83, time: 0xe7 };
const MATROSKA_PARENTS = [0x18538067, 0x1549a966, 0x1654ae6b, MATROSKA.track, 0x1f43b675, 0xa0];
const MATROSKA_BLOCKS = [0xa1, 0xa3];

/** Seconds after the earliest stream, or undefined for a file that is no MP4 or Matroska video. @param {ArrayBuffer} bytes */
export function soundStart(bytes) {
  const view = new DataView(bytes);
  /** @type {Stream[]} */ const streams = [];
  try {
    if (view.getUint32(0) === MATROSKA.header) readMatroska(view, streams);
    else if (letters(view, 4) === "ftyp") readMp4(view, streams);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error; // the file is cut
  }
  const sound = streams.find(({ kind }) => kind === "sound");
  if (!sound || !streams.some(({ kind }) => kind === "picture")) return undefined;
  return sound.start - Math.min(...streams.filter(({ kind }) => kind).map(({ start }) => start)) || 0;
}

/** A late stream has an empty edit, or else a late first fragment. @param {DataView} view @param {Stream[]} streams */
function readMp4(view, streams) {
  /** @type {number[]} */ const rates = [];
  let [movieRate, fragment] = [1, 0];
  for (let place = 0, size = 0; place + 8 <= view.byteLength; place += size) {
    const [name, index] = [letters(view, place + 4), streams.length - 1];
    const stated = view.getUint32(place);
    size = MP4_PARENTS.includes(name) ? 8 : stated === 1 ? whole(view, place + 8, 8) : stated;
    if (size < 8) return;
    const width = view.getUint8(place + 8) === 1 ? 8 : 4; // of times, by the box's version
    if (name === "trak") streams.push({ start: 0 });
    if (name === "mvhd") movieRate = view.getUint32(place + 12 + 2 * width);
    if (name === "tfhd") fragment = view.getUint32(place + 12) - 1;
    if (index < 0) continue;
    if (name === "mdhd") rates[index] = view.getUint32(place + 12 + 2 * width);
    if (name === "hdlr") streams[index].kind = kindOf(letters(view, place + 16), "soun", "vide");
    if (name === "elst" && view.getInt32(place + 16 + width) === -1)
      streams[index].start = whole(view, place + 16, width) / movieRate;
    if (name === "tfdt" && rates[fragment]) {
      streams[fragment].start += whole(view, place + 12, width) / rates[fragment];
      rates[fragment] = 0; // only its first fragment counts
    }
  }
}

/** Up to the first block of sound. @param {DataView} view @param {Stream[]} streams */
function readMatroska(view, streams) {
  /** @type {Map<number, Stream>} */ const byNumber = new Map();
  let [tickSeconds, clusterTime] = [1e-3, 0];
  for (let place = 0; place < view.byteLength; ) {
    const idBytes = Math.clz32(view.getUint8(place)) - 23;
    const id = whole(view, place, idBytes);
    const [size, body] = variable(view, place + idBytes);
    place = MATROSKA_PARENTS.includes(id) ? body : body + size;
    if (id === MATROSKA.track) streams.push({ start: Number.POSITIVE_INFINITY });
    if (id === MATROSKA.tick) tickSeconds = whole(view, body, size) / 1e9;
    if (id === MATROSKA.time) clusterTime = whole(view, body, size);
    const latest = streams[streams.length - 1];
    if (latest && id === MATROSKA.number) byNumber.set(whole(view, body, size), latest);
    if (latest && id === MATROSKA.type) latest.kind = kindOf(whole(view, body, size), 2, 1);
    if (!MATROSKA_BLOCKS.includes(id)) continue;
    const [number, time] = variable(view, body);
    const stream = byNumber.get(number);
    if (stream) stream.start = Math.min(stream.start, (clusterTime + view.getInt16(time)) * tickSeconds);
    if (stream?.kind === "sound") return;
  }
}

/** @template Mark @param {Mark} mark @param {Mark} sound @param {Mark} picture @returns {Stream["kind"]} */
function kindOf(mark, sound, picture) {
  if (mark === sound) return "sound";
  return mark === picture ? "picture" : undefined;
}

/** A number whose leading zeros give its length, and the place after it. @param {DataView} view @param {number} place */
function variable(view, place) {
  const length = Math.clz32(view.getUint8(place)) - 23;
  const first = view.getUint8(place) & (0xff >> length);
  return [first * 256 ** (length - 1) + whole(view, place + 1, length - 1), place + length];
}

/** @param {DataView} view @param {number} place @param {number} length */
function whole(view, place, length) {
  let value = 0;
  for (let index = 0; index < length; index++) value = 256 * value + view.getUint8(place + index);
  return value;
}

/** @param {DataView} view @param {number} place */
function letters(view, place) {
  return String.fromCharCode(...[0, 1, 2, 3].map((index) => view.getUint8(place + index)));
}
