// Images to draw from. A small one is held whole. Of a large one, the service sends the tile that is looked at.

import { requestBytes } from "./api.js";
import { largest, project, readMagnitudes } from "./npy.js";
import { AXIS_NAMES, span } from "./plot.js";

const MOST_WHOLE_PIXELS = 2 ** 20;
const TILE_SIZE = 512; // about as many as a plot shows
const BLANK = { columns: 1, rows: 1, values: [0] };

const pitchOf = (grid, axis) => grid.pitch_m?.[axis] ?? grid.pixel_m;

/** From the first pixel's outer edge to the last one's. */
export function edges(grid, axis) {
  const [first, last] = grid[`${AXIS_NAMES[axis]}_m`];
  return [first - pitchOf(grid, axis) / 2, last + pitchOf(grid, axis) / 2];
}

const pixelsAlong = (grid, axis) => (grid[`${AXIS_NAMES[axis]}_m`] ? Math.round(span(edges(grid, axis)) / pitchOf(grid, axis)) : 1);

/** The pixels that cover `wanted`, as `[start, stop]`, of so many between two edges. */
export function covering(wanted, outerEdges, pixels) {
  const [first, last] = wanted.map((value) => (pixels * (value - outerEdges[0])) / span(outerEdges));
  const start = Math.min(pixels - 1, Math.max(0, Math.floor(first + 1e-6)));
  return [start, Math.min(pixels, Math.max(start + 1, Math.ceil(last - 1e-6)))];
}

/**
 * An image is `{peak, look}`. `look(view, ranges)` gives a `plane` that covers those ranges, or all if there are none,
 * and its outer `edges`. If a finer one is on its way, `coming` is a promise, after which `look` gives that one.
 */
export function wholeImage(array, grid) {
  return { peak: largest(array.values), look: (view) => ({ plane: project(array, view), edges: view.map((axis) => edges(grid, axis)) }) };
}

const shapeOf = (grid) => [0, 1, 2].map((axis) => pixelsAlong(grid, axis));

export async function fetchImage(jobPath, kind, grid) {
  if (shapeOf(grid).reduce((all, along) => all * along) <= MOST_WHOLE_PIXELS) {
    return wholeImage(readMagnitudes(await requestBytes(`${jobPath}/image?kind=${kind}`)), grid);
  }
  const image = tiledImage(jobPath, kind, grid, TILE_SIZE);
  await image.look([0, 1]).coming;
  return image;
}

/** Nothing is fetched until it is looked at, and its `peak` is known only then. */
export function tiledImage(jobPath, kind, grid, size) {
  const pixels = shapeOf(grid);
  let tiles = []; // those of the zooms that led here, the closest last

  function ask(view, spans) {
    const query = new URLSearchParams({ kind, size, along: AXIS_NAMES[3 - view[0] - view[1]] });
    view.forEach((axis, i) => query.set(AXIS_NAMES[axis], spans[i]));
    const tile = { view, spans, plane: null, edges: view.map((axis, i) => spans[i].map((edge) => edges(grid, axis)[0] + edge * pitchOf(grid, axis))) };
    tile.coming = requestBytes(`${jobPath}/tile?${query}`).then(
      (bytes) => {
        Object.assign(tile, { plane: project(readMagnitudes(bytes), [0, 1]), coming: null });
        image.peak ??= largest(tile.plane.values);
      },
      (error) => {
        tiles = tiles.filter((other) => other !== tile); // so that the next look asks again
        throw error;
      },
    );
    return tile;
  }

  function look(view, ranges) {
    const isZoomed = ranges && image.peak !== null; // the whole comes first, for its peak
    const spans = view.map((axis, i) => (isZoomed ? covering(ranges[i], edges(grid, axis), pixels[axis]) : [0, pixels[axis]]));
    const isOfView = (tile) => String(tile.view) === String(view);
    const covers = (tile) => tile.spans.every(([start, stop], i) => start <= spans[i][0] && spans[i][1] <= stop);
    const isFineEnough = (tile) => tile.spans.every((its, i) => span(its) <= Math.max(size, span(spans[i])));
    tiles = tiles.filter((tile) => !isOfView(tile) || covers(tile));
    if (!tiles.filter(isOfView).some(isFineEnough)) tiles.push(ask(view, spans));
    const usable = tiles.filter(isOfView);
    const shown = usable.findLast(({ plane }) => plane) ?? { ...usable.at(-1), plane: BLANK };
    return { plane: shown.plane, edges: shown.edges, coming: usable.at(-1).coming };
  }

  const image = { peak: null, look };
  return image;
}
