// Axes in SVG, drawn at the size they are shown so that text stays sharp.

import { html, svg } from "./dom.js";
import { decimalsFor, fixed } from "./words.js";

export const AXIS_NAMES = ["x", "y", "z"];

/** The ways to look at three axes: `[across, up]`, and a name. */
export const VIEWS = [[[0, 1], "x–y"], [[0, 2], "x–z"], [[1, 2], "y–z"]];

const MARGIN = { left: 54, top: 8, bottom: 40 };
export const DIGIT_WIDTH = 7.5;

/** An element that shows `draw(width)`, again whenever its width changes or `.redraw()` is called. */
export function responsivePlot(draw) {
  const holder = html("div", { class: "plot" });
  let width = 0;
  holder.redraw = () => width && holder.replaceChildren(draw(width));
  new ResizeObserver(() => {
    if (holder.clientWidth === width) return;
    width = holder.clientWidth;
    requestAnimationFrame(holder.redraw);
  }).observe(holder);
  return holder;
}

/** The first of 1, 2, 5, 10, 20 ... times a power of ten that reaches `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

/** Round values within a range, at least `gap` apart on an axis `pixels` long, as `[value, text]`. */
export function ticks([low, high], pixels, gap, leastStep = 0) {
  const step = roundStep(Math.max(leastStep, ((high - low) * gap) / Math.max(pixels, gap)));
  const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step).map((value) => [value, fixed(value, decimalsFor(step))]);
}

const longestLabel = (range, pixels) => Math.max(1, ...ticks(range, pixels, 36).map(([, text]) => text.length));

export const span = ([low, high]) => high - low;

/**
 * Labelled axes within `width` by `height`, each axis given as `{range, label, leastStep}`; the second may also be
 * `isDownward`. With `toScale` the plot shrinks until both axes have one scale. Returns the drawing, the maps between
 * data and its pixels, and `inside`, a layer that shows only what falls within the axes.
 */
export function axes({ width, height, across, up, title, toScale = false, right = 10 }) {
  let [wide, high] = innerSize(width, height, right);
  // Map coordinates, or a close zoom, need more room for their digits.
  const left = Math.max(MARGIN.left, 26 + DIGIT_WIDTH * longestLabel(up.range, high));
  wide = Math.max(40, wide + MARGIN.left - left);
  if (toScale) {
    const scale = Math.min(wide / span(across.range), high / span(up.range));
    // A thin strip is stretched, or nothing of it could be seen.
    [wide, high] = [Math.max(40, scale * span(across.range)), Math.max(40, scale * span(up.range))];
  }
  const box = { x: left, y: MARGIN.top, width: wide, height: high };
  const bottom = box.y + high;
  const toX = (value) => box.x + (wide * (value - across.range[0])) / span(across.range);
  const [lowestY, rise] = up.isDownward ? [box.y, high] : [bottom, -high];
  const toY = (value) => lowestY + (rise * (value - up.range[0])) / span(up.range);
  const fromX = (x) => across.range[0] + (span(across.range) * (x - box.x)) / wide;
  const fromY = (y) => up.range[0] + (span(up.range) * (y - lowestY)) / rise;

  const xTicks = ticks(across.range, wide, Math.max(44, 14 + DIGIT_WIDTH * longestLabel(across.range, wide)), across.leastStep);
  const yTicks = ticks(up.range, high, 36, up.leastStep);
  const lines = (xLength, yLength) =>
    xTicks.map(([x]) => `M${toX(x)} ${bottom}v${yLength}`).join("") + yTicks.map(([y]) => `M${box.x} ${toY(y)}h${xLength}`).join("");

  const inside = svg("svg", { ...box, viewBox: Object.values(box).join(" ") });
  const drawing = svg(
    "svg",
    { width: left + wide + right, height: bottom + MARGIN.bottom, role: "img", "aria-label": title },
    svg("path", { class: "grid", d: lines(wide, -high) }),
    svg("path", { class: "ticks", d: lines(-4, 4) }),
    svg("rect", { class: "frame", ...box }),
    xTicks.map(([x, text]) => svg("text", { x: toX(x), y: bottom + 17, "text-anchor": "middle" }, text)),
    yTicks.map(([y, text]) => svg("text", { x: box.x - 7, y: toY(y) + 4, "text-anchor": "end" }, text)),
    svg("text", { x: box.x + wide / 2, y: bottom + 34, "text-anchor": "middle" }, across.label),
    svg("text", { transform: `translate(11 ${box.y + high / 2}) rotate(-90)`, "text-anchor": "middle" }, up.label),
    inside,
  );
  return { drawing, inside, box, toX, toY, fromX, fromY };
}

export const innerSize = (width, height, right = 10) => [
  Math.max(40, width - MARGIN.left - right),
  height - MARGIN.top - MARGIN.bottom,
];
