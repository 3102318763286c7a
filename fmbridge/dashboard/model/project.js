// Follows the board's project. The code that shows one is loaded only when there is one.

import { selection } from "./selection.js";
import { oneAtATime } from "./time.js";

/** @import { Connection } from "./connection.js" */
/** @import { Symbols } from "./symbols.js" */
/** @import { Watch } from "./watch.js" */
/** @import { ProjectView } from "../project/view.js" */

/**
 * Returns a function that waits until the symbols, and not the project, are in view.
 * @param {Connection} connection
 * @param {Symbols} symbols
 * @param {Watch} watch
 */
export function followProject(connection, symbols, watch) {
  // A link that selects something else opens as it would without a project.
  const opensProject = selection.has("item") || !selection.link.includes("#");
  /** @type {ProjectView | undefined} */
  let view;
  /** @type {{socket?: unknown, level?: number, done?: Promise<void>}} */
  let asked = {};

  const ask = oneAtATime(async () => {
    const reply = await connection.call("GetProject").catch(() => undefined);
    if (reply === undefined) return; // the next connection or log-in asks again
    const project = reply?.tree ? reply : null; // for none, the API sends an empty object
    if (project && !view) {
      const { ProjectView } = await import("../project/view.js");
      view = await ProjectView.create(connection, symbols, watch, opensProject);
    }
    view?.setProject(project);
  });
  const askIfDue = () => {
    const { socket, level } = connection;
    if (socket && (socket !== asked.socket || level !== asked.level)) {
      asked = { socket, level, done: ask() };
    }
  };
  connection.on("status", askIfDue);
  connection.on("OnProjectChanged", ask);

  return async () => {
    await asked.done;
    await view?.symbolsInView();
  };
}
