// The dialogs for the bridge's token and the board's password. Each opens by itself once.

import { keepToken } from "../model/selection.js";
import { byId } from "../ui/dom.js";

export function attachPrompts(connection) {
  const askToken = secretDialog(byId("token-dialog"), async (text) => {
    await connection.useToken(text.trim()).catch(() => {
      throw new Error("The bridge did not accept this token.");
    });
    keepToken(text.trim());
  });
  const askPassword = secretDialog(byId("password-dialog"), (text) => connection.logIn(text));

  let asked = null;
  connection.on("status", () => {
    const isLocked = connection.online && !connection.canRead;
    const ask =
      connection.refusal?.kind === "token_needed" ? askToken : isLocked ? askPassword : null;
    if (ask !== asked) ask?.();
    asked = ask;
  });
  return { askToken, askPassword };
}

function secretDialog(dialog, submit) {
  const [form, input, error] = ["form", "input", ".error"].map((part) =>
    dialog.querySelector(part),
  );
  dialog.querySelector(".cancel").onclick = () => dialog.close();
  dialog.onclose = () => (input.value = error.textContent = "");
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await submit(input.value);
      dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
      input.select();
    }
  };
  return () => dialog.open || dialog.showModal();
}
