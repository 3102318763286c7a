// Lanes are plots above one another that share the x axis. Each has a y axis of its own.

export const LANES = 4;
/** Values that differ by more than this factor would flatten each other's lines. */
const MOST_RATIO = 4;

/** Return the lane, from 1, for a line of magnitude `size`. `others` are {lane, size}. */
export function laneFor(size, others) {
  const distance = (other) => {
    const ratio = Math.abs(Math.log(other.size / size));
    return other.size === size ? 0 : Number.isNaN(ratio) ? Infinity : ratio;
  };
  const nearest = [...others].sort((a, b) => distance(a) - distance(b) || 0)[0];
  if (nearest && distance(nearest) <= Math.log(MOST_RATIO)) return nearest.lane;
  for (let lane = 1; lane <= LANES; lane++) {
    if (!others.some((other) => other.lane === lane)) return lane;
  }
  return nearest.lane;
}
