// Axes in SVG, drawn at the size they are shown so that text stays sharp.

import { html, svg } from "./dom.js";
import { decimalsFor, figure, fixed } from "./words.js";

export const AXIS_NAMES = ["x", "y", "z"];

/** The ways to look at three axes: `[across, up]`, and a name. */
export const VIEWS = [[[0, 1], "x–y"], [[0, 2], "x–z"], [[1, 2], "y–z"]];

const MARGIN = { left: 54, top: 8, bottom: 40 };
export const DIGIT_WIDTH = 7.5;
const LONGEST_SHAPE = 3; // a picture's long side over its short one, beyond which it is a strip
const STRIP_SIDE = 200; // pixels, to which a strip's short side is stretched

/** An element that shows `draw(width)`, again whenever its width changes or `.redraw()` is called, but not under a drag. */
export function responsivePlot(draw) {
  const holder = html("div", { class: "plot" });
  let width = 0;
  holder.redraw = () => {
    if (holder.firstChild?.isDragged) holder.firstChild.afterDrag = holder.redraw;
    else if (width) holder.replaceChildren(draw(width));
  };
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

/** Round values within a range, as `[value, text]`: `gap` apart on an axis `pixels` long, or closer where one alone would give no scale. */
export function ticks([low, high], pixels, gap, leastStep = 0) {
  const step = roundStep(Math.max(leastStep, ((high - low) * gap) / Math.max(pixels, gap)));
  const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
  if (last <= first && gap > 14) return ticks([low, high], pixels, 0.75 * gap, leastStep);
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step).map((value) => [value, fixed(value, decimalsFor(step))]);
}

const longestLabel = (range, pixels) => Math.max(1, ...ticks(range, pixels, 36).map(([, text]) => text.length));

export const span = ([low, high]) => high - low;

export const isWideStrip = (across, up) => span(across) > LONGEST_SHAPE * span(up);

/** The sides within `room` that give two ranges one scale, but that a strip is stretched, and by how much each is. */
function fitted(room, ranges) {
  const scale = Math.min(...ranges.map((range, i) => room[i] / span(range)));
  const sides = ranges.map((range) => scale * span(range));
  const isThin = (side, i) => sides[1 - i] > LONGEST_SHAPE * side && 1.2 * side < Math.min(STRIP_SIDE, room[i]);
  const stretches = sides.map((side, i) => (isThin(side, i) ? Math.min(STRIP_SIDE, room[i]) / side : 1));
  return [sides.map((side, i) => side * stretches[i]), stretches];
}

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
  let stretches = [1, 1];
  if (toScale) [[wide, high], stretches] = fitted([wide, high], [across.range, up.range]);
  const [acrossLabel, upLabel] = [across, up].map(({ label }, i) => (stretches[i] > 1 ? `${label}, stretched × ${figure(stretches[i], 2)}` : label));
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
    svg("text", { x: box.x + wide / 2, y: bottom + 34, "text-anchor": "middle" }, acrossLabel),
    svg("text", { transform: `translate(11 ${box.y + high / 2}) rotate(-90)`, "text-anchor": "middle" }, upLabel),
    inside,
  );
  return { drawing, inside, box, toX, toY, fromX, fromY };
}

export const innerSize = (width, height, right = 10) => [
  Math.max(40, width - MARGIN.left - right),
  height - MARGIN.top - MARGIN.bottom,
];
