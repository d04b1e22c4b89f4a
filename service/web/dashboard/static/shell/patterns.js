// The sounds. Priorities have the pulse counts of bedside monitors; a fault of the screen has its own.

const RATE = 16_000;
const RAMP = 0.015;
// Overtones make a pulse easier to hear and to locate.
const HARMONICS = [0.4, 0.22, 0.16, 0.12, 0.1];

const burst = (start) => [0, 0.2, 0.4, 0.9, 1.1].map((at) => [start + at, 523]);

/** Pulses are [start, pitch]. Times are in seconds, and `period` is from one repeat to the next. */
export const PATTERNS = {
  low: { rank: 1, period: 30, length: 0.25, volume: 0.5, pulses: [[0, 392]] },
  medium: { rank: 2, period: 12, length: 0.18, volume: 0.7, pulses: [0, 0.34, 0.68].map((at) => [at, 440]) },
  fault: {
    rank: 3,
    period: 5,
    length: 0.35,
    volume: 1,
    pulses: [
      [0, 784],
      [0.4, 587],
      [1, 784],
      [1.4, 587],
    ],
  },
  high: { rank: 4, period: 7, length: 0.12, volume: 1, pulses: [...burst(0), ...burst(2)] },
};

/** One whole period. Played as a loop, it repeats whatever happens to the page's timers. */
export function synthesise(context, { period, length, volume, pulses }) {
  const buffer = context.createBuffer(1, period * RATE, RATE);
  const samples = buffer.getChannelData(0);
  for (const [start, pitch] of pulses) {
    for (let i = 0; i < length * RATE; i++) {
      const time = i / RATE;
      const wave = HARMONICS.reduce((sum, share, k) => sum + share * Math.sin(2 * Math.PI * pitch * (k + 1) * time), 0);
      samples[Math.round(start * RATE) + i] = volume * wave * Math.min(time / RAMP, (length - time) / RAMP, 1);
    }
  }
  return buffer;
}

/** The same rhythm as milliseconds on and off in turn. */
export function vibrationOf({ length, pulses }) {
  const edges = pulses.flatMap(([start]) => [start, start + length]);
  return edges.slice(1).map((edge, i) => Math.round((edge - edges[i]) * 1000));
}
