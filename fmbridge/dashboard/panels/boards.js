// Every board of the bridge: what it is, or why it is down.

import { boardPath } from "../model/connection.js";
import { byId, el, prose, setChildren } from "../ui/dom.js";

export function showBoards(connection) {
  connection.on("status", () => {
    byId("board-list").classList.toggle("stale", connection.phase !== "connected");
    setChildren(byId("board-list"), ...connection.boards.map(boardCard));
  });
}

function boardCard(board) {
  const { name, state, selected, message, protocol, mtu } = board;
  const reach = board.remote_access ? "open" : "closed";
  const facts = {
    Firmware: [board.application, board.description].filter(Boolean).join(" · "),
    Built: board.build,
    Link: board.link,
    Protocol: protocol && `${protocol} · ${board.byte_order}-endian · ${mtu} bytes a transfer`,
    Access: protocol && `${reach} to other machines${board.passwords ? " · passwords" : ""}`,
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  return el(
    "li",
    {},
    el(
      "h3",
      {},
      el("i", { class: `dot ${state}` }),
      selected ? name : el("a", { href: boardPath(name) }, name),
      el("span", { class: "muted" }, state),
    ),
    message && el("p", { class: "error" }, ...prose(message)),
    el("dl", {}, ...known.flatMap(([label, value]) => [el("dt", {}, label), el("dd", {}, value)])),
  );
}
