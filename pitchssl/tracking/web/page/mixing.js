/** Several channels as one, as `audio/mixing.py` mixes them. */

/** @typedef {import("./notes.js").Constants} Constants */

const STEPS_AT_ONCE = 64; // so that the page answers meanwhile

/** @param {Float32Array[]} channels @param {Constants} c */
export async function mixed(channels, c) {
  if (channels.length === 1) return channels[0].slice();
  const mono = new Float32Array(channels[0].length);
  /** @type {number[][][]} */ const covariances = [];
  await eachStep(channels, c, (step) => covariances.push(covarianceOf(step)));
  const usual = downmixWeights(
    channels.map((_, i) => channels.map((_, j) => sum(covariances.map((one) => one[i][j])))),
    c,
  );
  let last = usual;
  await eachStep(channels, c, (step, first) => {
    const now = covariances[first / c.STEP_SAMPLES];
    let weights = loses(usual, now, c) ? downmixWeights(now, c) : usual;
    if (dot(last, times(now, weights)) < 0) weights = weights.map((weight) => -weight); // a change of sign would click
    step.forEach((channel, index) => {
      for (let sample = 0; sample < channel.length; sample++) {
        const fade = Math.max(1 - sample / (c.FADE_SAMPLES - 1), 0);
        mono[first + sample] += channel[sample] * (weights[index] + fade * (last[index] - weights[index]));
      }
    });
    last = weights;
  });
  return mono;
}

/** @param {Float32Array[]} channels @param {Constants} c @param {(step: Float32Array[], first: number) => void} visit */
async function eachStep(channels, c, visit) {
  for (let first = 0; first < channels[0].length; first += c.STEP_SAMPLES) {
    visit(
      channels.map((channel) => channel.subarray(first, first + c.STEP_SAMPLES)),
      first,
    );
    if ((first / c.STEP_SAMPLES + 1) % STEPS_AT_ONCE === 0) await new Promise((resolve) => setTimeout(resolve));
  }
}

/** @param {Float32Array[]} step */
function covarianceOf(step) {
  const centred = step.map((channel) => {
    const mean = sum(channel) / channel.length;
    return channel.map((sample) => sample - mean);
  });
  return centred.map((one) => centred.map((other) => dot(one, other)));
}

/** The first principal component, with a fair share for each channel that has a sound of its own. @param {number[][]} covariance @param {Constants} c */
function downmixWeights(covariance, c) {
  const principal = principalOf(covariance);
  const power = dot(principal, times(covariance, principal));
  const sizes = principal.map((value) => Math.abs(value) / sum(principal.map(Math.abs)));
  return principal.map((value, index) => {
    const hasOwnSound = covariance[index][index] - power * value ** 2 > c.OWN_SOUND_POWER * power;
    return (value < 0 ? -1 : 1) * Math.max(sizes[index], hasOwnSound ? c.LEAST_WEIGHT * Math.max(...sizes) : 0);
  });
}

/** Squaring the matrix again and again leaves only its strongest direction. @param {number[][]} covariance */
function principalOf(covariance) {
  let matrix = covariance;
  for (let round = 0; round < 30; round++) {
    const trace = sum(diagonal(matrix));
    if (!trace) return covariance.map(() => covariance.length ** -0.5);
    const scaled = matrix.map((row) => row.map((value) => value / trace));
    matrix = scaled.map((row) => times(scaled, row));
  }
  const row = matrix[diagonal(matrix).indexOf(Math.max(...diagonal(matrix)))];
  return row.map((value) => value / Math.hypot(...row));
}

/** Whether the channels cancel each other, or one with a faint weight plays alone. @param {number[]} weights @param {number[][]} covariance @param {Constants} c */
function loses(weights, covariance, c) {
  const powers = diagonal(covariance);
  const unrelated = sum(weights.map((weight, index) => weight ** 2 * powers[index]));
  const isSolo = powers.map((power) => power > c.SOLO_SHARE * sum(powers));
  const isFaint = weights.some((weight, index) => isSolo[index] && Math.abs(weight) < c.FAINT_WEIGHT);
  return isFaint || dot(weights, times(covariance, weights)) < c.CANCELLED_POWER * unrelated;
}

/** @param {number[][]} matrix */
function diagonal(matrix) {
  return matrix.map((row, index) => row[index]);
}

/** @param {number[][]} matrix @param {number[]} vector */
function times(matrix, vector) {
  return matrix.map((row) => dot(row, vector));
}

/** @param {ArrayLike<number>} one @param {ArrayLike<number>} other */
function dot(one, other) {
  let total = 0;
  for (let index = 0; index < one.length; index++) total += one[index] * other[index];
  return total;
}

/** @param {ArrayLike<number>} values */
function sum(values) {
  let total = 0;
  for (let index = 0; index < values.length; index++) total += values[index];
  return total;
}
