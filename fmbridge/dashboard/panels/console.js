// A terminal on one of the board's pipes. It opens only when asked, as a pipe has one reader.

import { Failure } from "../model/rpc.js";
import { selection } from "../model/selection.js";
import { sleep } from "../model/time.js";
import { byId, el, onSubmitOnce, setOptions, setText } from "../ui/dom.js";
import { parseWhole, words } from "../ui/format.js";
import { isDoubtful, reportFailure } from "../ui/notices.js";
import { Transcript } from "../ui/transcript.js";

const POLL_MS = 50;
const MOST_RECALLED = 100;
const ENDINGS = { LF: "\n", "CR LF": "\r\n", CR: "\r", none: "" };
/** Colour and cursor sequences, and control characters other than tab and line feed. */
const CONTROLS = /\x1b\[[0-?]*[ -/]*[@-~]|[\0-\x08\x0b-\x1f\x7f]/g;

export class PipeConsole {
  #output = new Transcript(byId("console-output"));
  #fields = byId("console-form").elements;
  #pipes = [];
  /** While connected: {pipe, socket, closing}. */
  #open = null;
  #recalled = [];
  #recallAt = 0;
  #connection;

  constructor(connection) {
    this.#connection = connection;
    setOptions(
      this.#fields.ending,
      Object.keys(ENDINGS).map((name) => [name, name]),
    );
    byId("port").value = selection.text("pipe", "1");
    for (const field of [byId("pipe"), byId("port")])
      field.onchange = () => selection.set("pipe", field.value);
    byId("console-clear").onclick = () => this.#output.clear();
    byId("console-connect").onclick = ({ detail }) => {
      if (!this.#open) this.#attend();
      else if (detail < 2) this.#open.closing = true;
    };
    onSubmitOnce(byId("console-form"), () => this.#send());
    this.#fields.line.onkeydown = (event) => this.#recall(event);
    connection.on("visit", () => this.#findPipes());
    connection.on("status", () => this.#showState());
  }

  async #findPipes() {
    if (!this.#connection.visit) return;
    this.#pipes = await this.#connection.call("ListPipes").catch(() => []);
    const choices = this.#pipes.map(({ port, name }) => [port, `${name || "pipe"} (port ${port})`]);
    setOptions(byId("pipe"), choices, selection.text("pipe"));
    this.#showState();
  }

  #showState() {
    const { canRead, canWrite } = this.#connection;
    const { line, ending, send } = this.#fields;
    const button = byId("console-connect");
    setText(button, this.#open ? "Disconnect" : "Connect");
    button.classList.toggle("primary", !this.#open);
    button.disabled = !this.#open && !canRead;
    byId("pipe").disabled = byId("port").disabled = Boolean(this.#open);
    byId("pipe").hidden = !this.#pipes.length;
    byId("unlisted-pipe").hidden = this.#pipes.length > 0;
    ending.hidden = (this.#open?.pipe?.type ?? "text") !== "text";
    line.disabled = send.disabled = !(this.#open?.socket && canWrite);
    line.placeholder = canRead && !canWrite ? "Read-only" : "";
  }

  /** A legacy board cannot list its pipes, so there the user gives a port. */
  get #chosenPipe() {
    const listed = this.#pipes[byId("pipe").selectedIndex];
    return listed ?? { type: "text", port: parseWhole(byId("port").value, "The port", 1, 127) };
  }

  async #attend() {
    const open = (this.#open = { pipe: null, socket: null, closing: false });
    this.#showState();
    try {
      const pipe = (open.pipe = this.#chosenPipe);
      await this.#connection.onSide(async (socket) => {
        await socket.call("PipeOpen", pipe.port);
        open.socket = socket;
        this.#showState();
        this.#fields.line.focus();
        while (!open.closing) {
          this.#output.add(await read(socket, pipe));
          await sleep(POLL_MS);
        }
        await socket.call("PipeClose", pipe.port);
      });
    } catch (failure) {
      this.#output.add(el("div", { class: "error" }, failure.message));
    }
    this.#open = null;
    this.#showState();
  }

  async #send() {
    const { line, ending } = this.#fields;
    const { pipe, socket } = this.#open;
    const text = line.value;
    line.value = "";
    this.#recalled = [...this.#recalled.filter((each) => each !== text), text].slice(
      -MOST_RECALLED,
    );
    this.#recallAt = this.#recalled.length;
    const echo = el("div", { class: "sent" }, text);
    this.#output.add(echo);
    try {
      await write(socket, pipe, text, ENDINGS[ending.value]);
    } catch (failure) {
      echo.classList.add("error");
      this.#output.add(el("div", { class: "error" }, failure.message));
      // A notice would cover the console, so only a doubt gets one.
      if (isDoubtful(failure)) reportFailure(`send “${text}”`, failure);
    }
  }

  #recall(event) {
    const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!step) return;
    event.preventDefault();
    this.#recallAt = Math.min(Math.max(this.#recallAt + step, 0), this.#recalled.length);
    this.#fields.line.value = this.#recalled[this.#recallAt] ?? "";
  }
}

/** Return the end of the API's method names for a pipe of numbers, and their first parameters. */
function arrayCall({ port, type, element_size: size }) {
  if (type === "float") return [size === 8 ? "DoubleArray" : "FloatArray", port];
  return [type === "int" ? "IntArray" : "UIntArray", port, size];
}

async function read(socket, pipe) {
  if (pipe.type === "text")
    return (await socket.call("PipeReadString", pipe.port)).replace(CONTROLS, "");
  const [kind, ...params] = arrayCall(pipe);
  return (await socket.call(`PipeRead${kind}`, ...params)).map((number) => `${number} `).join("");
}

async function write(socket, pipe, text, ending) {
  const [kind, ...params] = pipe.type === "text" ? ["String", pipe.port] : arrayCall(pipe);
  const content = pipe.type === "text" ? text + ending : words(text);
  const allOrNothing = true;
  const taken = await socket.change(`PipeWrite${kind}`, ...params, content, allOrNothing);
  if (content.length && !taken) throw new Failure("busy", "The pipe is full. Nothing was sent.");
}
