// Keeps what is typed from being lost while the server is behind. The server's side is
// typed_text.py. Boxes are NiceGUI's elements, named by their ids.
const boxes = (() => {
  // How many receipts the server has been asked for.
  let asked = 0;
  // Sends the text of the box that was typed in last, until a receipt for that text has come.
  let unconfirmedReport = null;
  let reloadsOnReceipt = false;

  // The box that takes the keys while the form that they are meant for is on its way.
  const standIn = () => document.querySelector(".stand-in");
  const takeTypedAhead = () => {
    const text = standIn().value;
    standIn().value = "";
    return text;
  };
  // The request follows the events that the present key or click is still to send.
  const askForReceipt = () => {
    const number = ++asked;
    setTimeout(() => number === asked && emitEvent("receipt", number));
  };

  document.addEventListener("focusout", (event) => {
    const text = event.target === standIn() && takeTypedAhead();
    if (text) emitEvent("typed_ahead", text);
  });
  document.addEventListener("keydown", (event) => {
    if (event.target !== standIn()) return;
    if (event.key === "Escape") takeTypedAhead();
    if (["Enter", "Escape"].includes(event.key)) standIn().blur();
  });
  // A form's own buttons, and the choices in a list, can give it other fields.
  document.addEventListener("click", (event) => {
    const form = event.target.closest(".inspector .q-btn")?.closest(".form");
    if (form || event.target.closest(".q-menu, .tools .q-btn")) boxes.freeze(form);
  });
  // The server drops the messages of a closed page that it has not read yet.
  window.addEventListener("beforeunload", (event) => {
    if (unconfirmedReport || standIn().value) event.preventDefault();
  });

  return {
    // Calls `send`, which tells the server what has been typed.
    report(send) {
      send();
      unconfirmedReport = send;
      askForReceipt();
    },
    // Keeps the pointer from a `form`, or else from that of the selection, which the server may be
    // about to replace. What was typed into it would be lost.
    freeze(form) {
      (form ?? document.querySelector(".selection")).ariaBusy = true;
      askForReceipt();
    },
    // The page now shows all that was sent before the request with this `number`.
    receive(number) {
      if (number !== asked) return;
      unconfirmedReport = null;
      standIn().blur();
      for (const form of document.querySelectorAll(".inspector [aria-busy]")) form.ariaBusy = null;
      if (reloadsOnReceipt) location.reload();
    },
    // Messages may have been lost with a connection, in both directions.
    resendAndReload() {
      unconfirmedReport?.();
      reloadsOnReceipt = true;
      askForReceipt();
    },
    // Shows `text` in the box, unless keys have changed the box since it showed `expected`.
    offer(id, expected, text) {
      const box = getElement(id);
      const shown = box?.editor ? box.editor.state.doc.toString() : box?.inputValue;
      if (shown !== expected) return;
      box.$emit("accepted", text);
      if (box.editor) box.setEditorValue(text);
      else box.inputValue = text;
    },
    // Keeps what is typed from now on for the box that `focus` will name.
    awaitFocus() {
      standIn().focus();
    },
    // Puts the cursor into the box, unless the user has gone elsewhere in the meantime.
    focus(id) {
      if (document.activeElement !== standIn()) return;
      const text = takeTypedAhead();
      const input = getElement(id).$refs.qRef.nativeEl;
      input.focus();
      input.select();
      if (text) document.execCommand("insertText", false, text);
    },
  };
})();
