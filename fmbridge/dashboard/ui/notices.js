// Messages about what the user has just done.

import { byId, el, iconButton, prose } from "./dom.js";

const PASSING_MS = { info: 3000, error: 10000 };
const MOST_PASSING = 3;

/** A "doubt" stays until it is dismissed. */
export function notify(tone, title, text = "") {
  const notice = el(
    "div",
    { class: `notice ${tone}`, role: tone === "info" ? "status" : "alert" },
    el("div", {}, el("strong", {}, title), text ? el("p", {}, ...prose(text)) : null),
    iconButton("close", "Dismiss", () => notice.remove()),
  );
  const area = byId("notices");
  area.append(notice);
  [...area.querySelectorAll(":scope > :not(.doubt)")]
    .slice(0, -MOST_PASSING)
    .forEach((old) => old.remove());
  if (tone in PASSING_MS) setTimeout(() => notice.remove(), PASSING_MS[tone]);
}

export const isDoubtful = (failure) => ["outcome_unknown", "internal"].includes(failure.kind);

/** `action` completes "Could not ...", as in "write motor.speed". */
export function reportFailure(action, failure) {
  if (isDoubtful(failure)) notify("doubt", `Outcome unknown: ${action}`, failure.message);
  else notify("error", `Could not ${action}`, failure.message);
}
