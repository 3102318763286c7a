// The way to the project's control page.
//
// The page is never put in a frame here. It is served from the dashboard's origin, so a frame could
// reach this tab's token and password; and in a sandbox it would have no origin, which the bridge
// refuses. A tab without an opener has no way to this one.

import { takeToken } from "../model/selection.js";
import { el } from "../ui/dom.js";

/**
 * Return the tree's line for the page, or null.
 * @param {string | null} address
 */
export function controlPageLine(address) {
  if (!address || !URL.canParse(address, location.href)) return null;
  const url = new URL(address, location.href);
  if (!["http:", "https:"].includes(url.protocol)) return null;
  const isOurs = url.origin === location.origin;
  const link = el(
    "a",
    { href: url.href, target: "_blank", rel: "noopener noreferrer", title: "Opens in a new tab" },
    el("span", { class: "twist" }),
    el("span", { class: "label" }, "Control page"),
    el("span", { class: "kind" }, `${isOurs ? "new tab" : url.host} ↗`),
  );
  link.onclick = async (/** @type {MouseEvent} */ event) => {
    const token = isOurs && takeToken();
    if (!token) return;
    event.preventDefault();
    // The reply sets the bridge's cookie. That lets the page in, and no script can read it.
    const query = new URLSearchParams({ token });
    await fetch(`/_fmbridge/icon.svg?${query}`, { cache: "no-store" }).catch(() => {});
    open(url, "_blank", "noopener,noreferrer");
  };
  return el("li", {}, link);
}
