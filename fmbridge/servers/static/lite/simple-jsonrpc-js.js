// fmbridge's own JSON-RPC 2.0 peer, with the interface that FreeMASTER Lite's pages expect at this
// address. The page owns the socket: it sets `toStream`, and feeds `messageHandler`.
(function (root) {
  "use strict";

  const UNKNOWN_METHOD = -32601;
  const INTERNAL_ERROR = -32603;

  // A function, not a class: pages call it with `new`, and without.
  function simple_jsonrpc() {
    const peer = this instanceof simple_jsonrpc ? this : Object.create(simple_jsonrpc.prototype);
    const calls = new Map();
    const handlers = new Map();
    let lastId = 0;

    const send = (message) => peer.toStream(JSON.stringify(message));

    function notification(method, params) {
      const given = typeof params === "object" && params !== null && Object.keys(params).length;
      return { jsonrpc: "2.0", method, params: given ? params : undefined };
    }

    function request(method, params) {
      const message = { ...notification(method, params), id: ++lastId };
      const promise = new Promise((resolve, reject) => {
        calls.set(String(message.id), { resolve, reject });
      });
      return { message, promise };
    }

    async function run({ method, params }) {
      if (!handlers.has(method)) throw { code: UNKNOWN_METHOD, message: `No method ${method}` };
      const { names, handler } = handlers.get(method);
      if (names === "pass") return handler(params);
      if (Array.isArray(params)) return handler(...params);
      return handler(...names.map((name) => (params || {})[name]));
    }

    async function serve(message) {
      const reply = { jsonrpc: "2.0", id: message.id };
      try {
        reply.result = (await run(message)) ?? true;
      } catch (error) {
        const ours = Number.isInteger(error?.code);
        if (!ours) console.error(error);
        reply.error = ours ? error : { code: INTERNAL_ERROR, message: String(error) };
      }
      if ("id" in message) send(reply);
    }

    function settle(message) {
      const call = calls.get(String(message.id));
      if (!call) return;
      calls.delete(String(message.id));
      if (message.error) call.reject(message.error);
      else call.resolve(message.result);
    }

    peer.toStream = function () {
      throw new Error("Set `toStream` to a function that sends text.");
    };

    peer.messageHandler = async function (text) {
      const messages = [JSON.parse(text)].flat();
      await Promise.all(messages.map((each) => ("method" in each ? serve(each) : settle(each))));
    };

    peer.call = function (method, params) {
      const { message, promise } = request(method, params);
      send(message);
      return promise;
    };

    peer.notification = (method, params) => send(notification(method, params));

    // Entries are {call: {method, params}} or {notification: {method, params}}. Resolves with the
    // result or the error of each call.
    peer.batch = function (entries) {
      const outcomes = [];
      const messages = entries.map(({ call, notification: notice }) => {
        if (!call) return notification(notice.method, notice.params);
        const { message, promise } = request(call.method, call.params);
        outcomes.push(promise.catch((error) => error));
        return message;
      });
      send(messages);
      return Promise.all(outcomes);
    };

    // `names` may be left out. It orders named parameters; "pass" hands them over as they came.
    peer.on = peer.dispatch = function (method, names, handler) {
      handlers.set(method, handler ? { names, handler } : { names: [], handler: names });
    };

    peer.off = (method) => void handlers.delete(method);
    peer.customException = (code, message, data) => ({ code, message, data });
    return peer;
  }

  root.simple_jsonrpc = simple_jsonrpc;
})(globalThis);
