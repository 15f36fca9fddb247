// A picture on axes, with its colour bar.

import { html, svg } from "./dom.js";
import { DIGIT_WIDTH, axes, span, ticks } from "./plot.js";
import { covering } from "./tiles.js";

// Samples of the colour map "inferno" by Nathaniel J. Smith and Stefan van der Walt (CC0), as in matplotlib.
const STOPS = "000004 0b0724 210c4a 3d0965 57106e 71196e 8a226a a32c61 bc3754 d24644 e45a31 f1731d f98e09 fcac11 f9cb35 f2ea69 fcffa4"
  .split(" ")
  .map((colour) => colour.match(/../g).map((pair) => parseInt(pair, 16)));

const COLOURS = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 255) * (STOPS.length - 1);
  const below = Math.min(Math.floor(place), STOPS.length - 2);
  return [...STOPS[below].map((low, channel) => low + (place - below) * (STOPS[below + 1][channel] - low)), 255];
});

// For what is not in dB. Phase wraps, so its colours go once round a circle of hues.
const rampOf = (colour) => COLOURS.map((_, level) => [...[0, 1, 2].map((channel) => colour(level / 255, channel)), 255]);
export const GREYS = rampOf((share) => 255 * share);
export const HUES = rampOf((share, channel) => 150 + 100 * Math.cos(2 * Math.PI * (share - channel / 3)));

/** A PNG of `shade(value)`, 0 to 1, with the lowest row at the bottom unless it `isDownward`. */
function paint({ columns, rows, values }, shade, isDownward = false, colours = COLOURS) {
  const pixels = new ImageData(columns, rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      const level = Math.round(255 * Math.min(1, Math.max(0, shade(values[row * columns + column]) || 0)));
      pixels.data.set(colours[level], 4 * ((isDownward ? row : rows - 1 - row) * columns + column));
    }
  }
  const canvas = html("canvas", { width: columns, height: rows });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas.toDataURL();
}

/** The plane with no more pixels than the box shows. Maxima are kept, or a point target could vanish. */
function shrink(plane, box) {
  const [columns, rows] = [Math.min(plane.columns, Math.floor(box.width)), Math.min(plane.rows, Math.floor(box.height))];
  const values = new Float64Array(columns * rows);
  for (let row = 0; row < plane.rows; row++) {
    const start = Math.floor(((row + 0.5) * rows) / plane.rows) * columns;
    for (let column = 0; column < plane.columns; column++) {
      const place = start + Math.floor(((column + 0.5) * columns) / plane.columns);
      values[place] = Math.max(values[place], plane.values[row * plane.columns + column]);
    }
  }
  return { columns, rows, values };
}

/** The whole pixels that cover `wanted`, as a plane and its outer edges. */
function crop(plane, edges, wanted) {
  const [[left, right], [low, high]] = [plane.columns, plane.rows].map((pixels, i) => covering(wanted[i], edges[i], pixels));
  const [columns, rows] = [right - left, high - low];
  const values = new Float64Array(columns * rows);
  for (let row = low; row < high; row++) {
    values.set(plane.values.subarray(row * plane.columns + left, row * plane.columns + right), (row - low) * columns);
  }
  const edgesOf = (pixelEdges, pixels, i) => pixelEdges.map((edge) => edges[i][0] + (span(edges[i]) * edge) / pixels);
  return [{ columns, rows, values }, edgesOf([left, right], plane.columns, 0), edgesOf([low, high], plane.rows, 1)];
}

const BAR_TICK_GAP = 28;

/** Room for the bar and its longest number. A bar shorter than `height` has no longer numbers. */
const colourBarWidth = ({ range }, height) => 29 + DIGIT_WIDTH * Math.max(3, ...ticks(range, height, BAR_TICK_GAP).map(([, text]) => text.length));

function colourBar(box, { range, label, colours }) {
  const x = box.x + box.width + 10;
  const ramp = { columns: 1, rows: 256, values: COLOURS.map((_, level) => level / 255) };
  const toY = (value) => box.y + (box.height * (range[1] - value)) / span(range);
  return svg(
    "g",
    { class: "colour-bar" },
    svg("image", { ...box, x, width: 10, preserveAspectRatio: "none", href: paint(ramp, (level) => level, false, colours) }),
    ticks(range, box.height, BAR_TICK_GAP).map(([value, text]) => svg("text", { x: x + 15, y: toY(value) + 4 }, text)),
    svg("text", { x: x + 5, y: box.y + box.height + 34, "text-anchor": "middle" }, label),
  );
}

/**
 * `plane` on axes whose ranges are its outer edges. `scale` is `{range, label, of}`, where `of` takes a value to the
 * colour bar's unit; with `colours` of its own, no maxima are taken. `onPoint(across, up, value)` follows the pointer, and is called with nothing when it leaves.
 * `zoom` is a `zoomState`.
 */
export function heatmap({ plane, scale, smooth = false, onPoint, zoom, across, up, ...layout }) {
  if (zoom?.ranges) {
    const [part, ...edges] = crop(plane, [across.range, up.range], zoom.ranges);
    [plane, across, up] = [part, { ...across, range: edges[0] }, { ...up, range: edges[1] }];
  }
  const plot = axes({ ...layout, across, up, toScale: true, right: colourBarWidth(scale, layout.height) });
  zoom?.attach(plot);
  const shade = (value) => (scale.of(value) - scale.range[0]) / span(scale.range);
  const blurs = smooth && plot.box.width < 8 * plane.columns; // close up, pixels say more than a blur
  const href = paint(scale.colours ? plane : shrink(plane, plot.box), shade, up.isDownward, scale.colours);
  const picture = svg("image", { ...plot.box, class: blurs ? "picture" : "picture pixelated", preserveAspectRatio: "none", href });

  if (onPoint) {
    const pixelAt = (share, pixels) => Math.min(pixels - 1, Math.max(0, Math.floor(share * pixels)));
    const centreOf = (pixel, pixels, { range }) => range[0] + (span(range) * (pixel + 0.5)) / pixels;
    picture.addEventListener("pointerleave", () => onPoint());
    picture.addEventListener("pointermove", (event) => {
      const shown = picture.getBoundingClientRect();
      const column = pixelAt((event.clientX - shown.left) / shown.width, plane.columns);
      const row = pixelAt((up.isDownward ? event.clientY - shown.top : shown.bottom - event.clientY) / shown.height, plane.rows);
      const value = scale.of(plane.values[row * plane.columns + column]);
      onPoint(centreOf(column, plane.columns, across), centreOf(row, plane.rows, up), value);
    });
  }
  plot.inside.append(picture);
  plot.drawing.append(colourBar(plot.box, scale));
  return plot;
}
