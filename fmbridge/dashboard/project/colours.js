// A project's colours were chosen for one background, and must be seen on both of ours.

/** Of brightness, from 0 to 255. */
const DARKEST_ON_DARK = 130;
const LIGHTEST_ON_LIGHT = 150;

/**
 * Return the colour, mixed with as little white or black as makes it stand out.
 * @param {string} colour As `#rrggbb`.
 */
export function readable(colour) {
  const parts = [1, 3, 5].map((at) => Number.parseInt(colour.slice(at, at + 2), 16));
  const brightness = 0.2126 * parts[0] + 0.7152 * parts[1] + 0.0722 * parts[2];
  const isDark = document.documentElement.dataset.theme === "dark";
  const [towards, share] = isDark
    ? [255, (DARKEST_ON_DARK - brightness) / (255 - brightness)]
    : [0, (brightness - LIGHTEST_ON_LIGHT) / brightness];
  const mixed = parts.map((part) => Math.round(part + (towards - part) * Math.max(share, 0)));
  return `#${mixed.map((part) => part.toString(16).padStart(2, "0")).join("")}`;
}
