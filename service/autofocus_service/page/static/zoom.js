// Drag a box on a plot to look closer. A finger may also tap.

import { html, svg } from "./dom.js";

const LEAST_DRAG = 6; // pixels; anything less is a click
const LEAST_STROKE = 0.08; // of the plot; anything less is a tap

export const zoomHint = () => html("span", {}, matchMedia("(pointer: coarse)").matches ? "Tap, or drag sideways, to zoom" : "Drag to zoom");

/** The part of some plots that is looked at: `.ranges` across and up, or null for the whole. */
export function zoomState(onChange) {
  const set = (ranges) => {
    zoom.ranges = ranges;
    zoom.button.hidden = !ranges;
    onChange();
  };
  const reset = () => set(null);
  const zoom = { ranges: null, reset, button: html("button", { hidden: true, onclick: reset }, "Zoom out"), attach };

  function attach({ drawing, box, fromX, fromY }) {
    const band = svg("rect", { class: "band" });
    const within = (value, low, length) => Math.min(low + length, Math.max(low, value));
    const placeOf = ({ clientX, clientY }) => {
      const { left, top } = drawing.getBoundingClientRect();
      return [within(clientX - left, box.x, box.width), within(clientY - top, box.y, box.height)];
    };
    // A finger draws no exact box. A tap takes half the plot each way, and a stroke as large a share as it spans.
    const widened = (sides) => {
      const extents = [[box.x, box.width], [box.y, box.height]];
      const drawn = Math.max(...sides.map(([low, high], i) => (high - low) / extents[i][1]));
      const share = drawn < LEAST_STROKE ? 0.5 : drawn;
      return extents.map(([edge, length], i) => {
        const low = within((sides[i][0] + sides[i][1] - share * length) / 2, edge, (1 - share) * length);
        return [low, low + share * length];
      });
    };
    drawing.onpointerdown = (press) => {
      if (press.button !== 0) return;
      const start = placeOf(press);
      const sides = (event) => placeOf(event).map((end, i) => [Math.min(start[i], end), Math.max(start[i], end)]);
      drawing.setPointerCapture(press.pointerId);
      drawing.isDragged = true;
      drawing.onpointermove = (event) => {
        const [[left, right], [top, bottom]] = sides(event);
        Object.entries({ x: left, y: top, width: right - left, height: bottom - top }).forEach((pair) => band.setAttribute(...pair));
        drawing.append(band);
      };
      // A finger that starts up or down scrolls the page, and the browser then cancels the drag.
      drawing.onpointercancel = () => {
        drawing.onpointermove = drawing.onpointerup = null;
        drawing.isDragged = false;
        band.remove();
        drawing.afterDrag?.();
      };
      drawing.onpointerup = (event) => {
        const [[left, right], [top, bottom]] = press.pointerType === "touch" ? widened(sides(event)) : sides(event);
        drawing.onpointercancel();
        if (Math.min(right - left, bottom - top) >= LEAST_DRAG) set([[left, right].map(fromX), [bottom, top].map(fromY).sort((a, b) => a - b)]);
      };
    };
    drawing.classList.add("zoomable");
  }
  return zoom;
}
