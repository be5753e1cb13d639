// Lets the server change a text box, or put the cursor into one, without losing a keystroke. The
// server's side is typed_text.py. Boxes are NiceGUI's elements, named by their ids.
const boxes = (() => {
  // What has been typed while waiting for a box to get the cursor; null while nothing is awaited.
  let typedAhead = null;

  document.addEventListener("pointerdown", () => (typedAhead = null), { capture: true });
  document.addEventListener("keydown", (event) => {
    if (typedAhead === null) return;
    if (event.ctrlKey || event.metaKey || ["Tab", "Escape"].includes(event.key)) typedAhead = null;
    else if (event.key === "Backspace") typedAhead = typedAhead.slice(0, -1);
    else if (event.key.length === 1) typedAhead += event.key;
  });

  return {
    // Shows `text` in the box, unless keys have changed the box since it showed `expected`.
    offer(id, expected, text) {
      const box = getElement(id);
      const shown = box?.editor ? box.editor.state.doc.toString() : box?.inputValue;
      if (shown !== expected) return;
      box.$emit("accepted", text);
      if (box.editor) box.setEditorValue(text);
      else box.inputValue = text;
    },
    // Keeps the keys that are typed from now on for the box that `focus` will name.
    awaitFocus() {
      document.activeElement.blur();
      typedAhead = "";
    },
    // Puts the cursor into the box, unless the user has gone elsewhere in the meantime.
    focus(id) {
      if (typedAhead === null) return;
      const input = getElement(id).$refs.qRef.nativeEl;
      input.focus();
      input.select();
      if (typedAhead) document.execCommand("insertText", false, typedAhead);
      typedAhead = null;
    },
  };
})();
