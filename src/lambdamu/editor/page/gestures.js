// Turns the pointer and the keys into events for the server: "gesture" for drawing.py, and "undo",
// "redo" and "save" for the file bar. The script keeps nothing of the model. It names states and
// arrows by their numbers in the drawing, and gives points in the drawing's coordinates.
(() => {
  // A press that moves less than this is a click.
  const LEAST_DRAG_PX = 4;
  // How far an arrow key moves a state, in the drawing's coordinates.
  const KEY_STEPS = { ArrowLeft: [-10, 0], ArrowRight: [10, 0], ArrowUp: [0, -10], ArrowDown: [0, 10] };
  // What was under the pointer when its button went down; null while the button is up.
  let press = null;
  // The element that got the keyboard's focus last, unless the pointer has been pressed since.
  let focused = null;

  const svg = () => document.querySelector(".canvas svg");
  // The number of the "state" or "arrow" that an element is part of, or undefined.
  const numberOf = (element, kind) => {
    const holder = element?.closest(`[data-${kind}]`);
    return holder ? Number(holder.dataset[kind]) : undefined;
  };
  const numbersOf = (element) => ({
    state: numberOf(element, "state"),
    arrow: numberOf(element, "arrow"),
  });
  const emitGesture = (gesture) => {
    emitEvent("gesture", gesture);
    boxes.freeze();
  };
  // Sends a gesture after which the server puts the cursor into a form.
  const emitAndAwaitForm = (gesture) => {
    boxes.awaitFocus();
    focused = null;
    emitGesture(gesture);
  };
  const pointOf = (event) => {
    const onScreen = new DOMPoint(event.clientX, event.clientY);
    const { x, y } = onScreen.matrixTransform(svg().getScreenCTM().inverse());
    return [x, y];
  };
  const elementUnder = (event) => document.elementFromPoint(event.clientX, event.clientY);
  const shiftOf = (event) => pointOf(event).map((value, i) => value - press.at[i]);
  // These two only preview a drag. The server sends the new drawing when the drag ends.
  const drawLine = ([x1, y1], [x2, y2]) => {
    for (const [name, value] of Object.entries({ x1, y1, x2, y2 })) {
      svg().querySelector(".drawn").setAttribute(name, value);
    }
  };
  const shiftState = ([x, y]) =>
    svg()
      .querySelector(`[data-state="${press.state}"]`)
      ?.setAttribute("transform", `translate(${x} ${y})`);

  document.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.target.closest(".canvas svg")) return;
    event.target.closest(".canvas").focus();
    const state = numberOf(event.target, "state");
    press = {
      state,
      arrow: numberOf(event.target, "arrow"),
      // Only a drawing that can be edited has handles, the dots at the corners of its states.
      canDrag: state !== undefined && svg().querySelector(".handle") !== null,
      isOnHandle: event.target.matches(".handle"),
      at: pointOf(event),
      onScreen: [event.clientX, event.clientY],
    };
  });

  document.addEventListener("pointermove", (event) => {
    if (!press?.canDrag) return;
    const [x, y] = press.onScreen;
    press.isDrag ||= Math.hypot(event.clientX - x, event.clientY - y) >= LEAST_DRAG_PX;
    if (press.isDrag && press.isOnHandle) drawLine(press.at, pointOf(event));
    else if (press.isDrag) shiftState(shiftOf(event));
  });

  document.addEventListener("pointerup", (event) => {
    if (!press) return;
    const { state, arrow } = press;
    if (!press.isDrag) {
      emitGesture({ do: "select", state, arrow });
    } else if (press.isOnHandle) {
      drawLine([0, 0], [0, 0]);
      const to = numberOf(elementUnder(event), "state");
      if (to !== undefined && to !== state) {
        // If the transition is refused, the next keys must not go to what was selected before.
        emitGesture({ do: "select" });
        emitAndAwaitForm({ do: "join", state, to });
      }
    } else {
      emitGesture({ do: "move", state, by: shiftOf(event) });
    }
    press = null;
  });

  document.addEventListener("dblclick", (event) => {
    const under = elementUnder(event);
    if (under?.matches(".canvas svg")) emitAndAwaitForm({ do: "add", at: pointOf(event) });
  });

  // Tab leads through the arrows and the states, and selects each.
  document.addEventListener("keyup", (event) => {
    if (event.key !== "Tab" || !event.target.matches(".state, .arrow")) return;
    emitGesture({ do: "select", ...numbersOf(event.target) });
  });

  document.addEventListener("keydown", (event) => {
    const canvas = event.target.closest(".canvas");
    if (!canvas) return;
    const { state, arrow } = numbersOf(event.target);
    if (["Delete", "Backspace"].includes(event.key)) {
      canvas.focus();
      emitGesture({ do: "delete" });
    } else if (event.key === "Enter" && event.target !== canvas && svg().querySelector(".handle")) {
      emitGesture({ do: "select", state, arrow });
      emitAndAwaitForm({ do: "open" });
    } else if (event.key in KEY_STEPS && state !== undefined) {
      emitGesture({ do: "move", state, by: KEY_STEPS[event.key] });
    } else {
      return;
    }
    event.preventDefault();
  });

  // Each change replaces the whole picture, which must not take the focus out of it.
  document.addEventListener("focusin", (event) => (focused = event.target));
  document.addEventListener("pointerdown", () => (focused = null), { capture: true });
  new MutationObserver(() => {
    if (!focused?.matches(".state, .arrow") || focused.isConnected) return;
    const { state, arrow } = numbersOf(focused);
    const same = svg()?.querySelector(`[data-state="${state}"], [data-arrow="${arrow}"]`);
    (same ?? document.querySelector(".canvas")).focus({ preventScroll: true });
  }).observe(document, { childList: true, subtree: true });

  // The forms, the drawing and the text share one history on the server. So Ctrl+Z and Ctrl+Y are
  // kept from the browser and the text editor, except in fields that are not part of the model.
  const onKey = (event) => {
    const key = event.key?.toLowerCase();
    const command = { s: "save", y: "redo", z: event.shiftKey ? "redo" : "undo" }[key];
    if (!command || !(event.ctrlKey || event.metaKey) || event.altKey) return;
    if (command !== "save" && event.target.closest(".native-undo")) return;
    event.preventDefault();
    event.stopPropagation();
    // A name takes effect when its field is left, which must happen before the command.
    if (event.target.closest(".applies-on-leaving")) event.target.blur();
    emitEvent(command);
  };
  document.addEventListener("keydown", onKey, { capture: true });
})();
