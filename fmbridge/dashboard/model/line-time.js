// How long the board's line takes for a call, apart from the network's round trip.

const LOOKS = 3;

/**
 * The calls go out together and run in order, so the gaps between their replies are the line's.
 * @param {import("./upload.js").Socket} connection
 * @param {string} method
 * @param {unknown[]} params
 * @returns {Promise<number>} milliseconds
 */
export async function lineTimeOf(connection, method, ...params) {
  const calls = [
    connection.call("GetAccessLevel"),
    ...Array.from({ length: LOOKS }, () => connection.call(method, ...params)),
  ];
  const times = await Promise.all(calls.map((call) => call.then(() => performance.now())));
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  return gaps.sort((a, b) => a - b)[LOOKS >> 1];
}
