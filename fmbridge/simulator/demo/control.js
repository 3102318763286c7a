// A control page as one is written for the desktop tool. It names only the project's items.

/** @param {string} id */
const element = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @param {string} text */
function say(text) {
  element("message").textContent = text;
}

/** @param {Promise<{xtra?: {message?: string}}>} call */
function report(call) {
  call.then(
    (result) => say(result.xtra?.message ?? ""),
    (error) => say(error.msg),
  );
}

const { PCM } = /** @type {any} */ (window);
const pcm = new PCM("localhost:41000", subscribe, () => say("The connection has closed."));

function subscribe() {
  report(pcm.EnableEvents(true));
  report(pcm.SubscribeVariable("Motor speed", 100));
  report(pcm.SubscribeVariable("Required speed", 100));
}

/** @type {(name: string, id: number, value: number) => void} */
pcm.OnVariableChanged = (name, _id, value) => {
  element(name === "Motor speed" ? "speed" : "required").value = String(Math.round(value));
};

element("required").onchange = () =>
  report(pcm.WriteVariable("Required speed", element("required").valueAsNumber));
element("start").onclick = () => report(pcm.SendCommand("Start", true));
element("stop").onclick = () => report(pcm.SendCommand("Stop", true));
element("ramp").onclick = () => report(pcm.RunStimulators("Speed ramp"));
