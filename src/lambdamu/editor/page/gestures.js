// Turns pointer and keys into events for drawing.py and file_bar.py. It keeps nothing of the model.
(() => {
  const LEAST_DRAG_PX = 4;
  let press = null;

  const svg = () => document.querySelector(".canvas svg");
  const numberOf = (element, kind) => {
    const found = element?.closest(`[data-${kind}]`);
    return found ? Number(found.dataset[kind]) : undefined;
  };
  const pointOf = (event) => {
    const onScreen = new DOMPoint(event.clientX, event.clientY);
    const { x, y } = onScreen.matrixTransform(svg().getScreenCTM().inverse());
    return [x, y];
  };
  const elementUnder = (event) => document.elementFromPoint(event.clientX, event.clientY);
  const shiftOf = (event) => pointOf(event).map((value, i) => value - press.at[i]);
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
      emitEvent("gesture", { do: "select", state, arrow });
    } else if (press.isOnHandle) {
      drawLine([0, 0], [0, 0]);
      const to = numberOf(elementUnder(event), "state");
      if (to !== state) emitEvent("gesture", { do: "join", state, to });
    } else {
      emitEvent("gesture", { do: "move", state, by: shiftOf(event) });
    }
    press = null;
  });

  document.addEventListener("dblclick", (event) => {
    const under = elementUnder(event);
    if (under?.matches(".canvas svg")) emitEvent("gesture", { do: "add", at: pointOf(event) });
  });

  // One history holds for the forms, the drawing and the text, so their own are passed over.
  const onKey = (event) => {
    const key = event.key?.toLowerCase();
    if (event.target.matches(".canvas") && ["delete", "backspace"].includes(key)) {
      emitEvent("gesture", { do: "delete" });
    }
    const command = { s: "save", y: "redo", z: event.shiftKey ? "redo" : "undo" }[key];
    if (!command || !(event.ctrlKey || event.metaKey) || event.altKey) return;
    if (command !== "save" && event.target.closest(".own-undo")) return;
    event.preventDefault();
    event.stopPropagation();
    if (event.target.closest(".on-leaving")) event.target.blur();
    emitEvent(command);
  };
  document.addEventListener("keydown", onKey, { capture: true });
})();
