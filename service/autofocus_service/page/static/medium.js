// Boundaries in pictures, and which way depth runs. The library's figures follow the same rules.

import { svg } from "./dom.js";
import { largest } from "./npy.js";
import { AXIS_NAMES } from "./plot.js";

const LIGHT_SPEED = 299_792_458;
const ALIGNED = 0.99;

const inSpace = (vector) => [0, 1, 2].map((axis) => vector[axis] ?? 0);
const dot = (first, second) => first.reduce((sum, part, axis) => sum + part * second[axis], 0);

function centreOf(grid) {
  const spans = AXIS_NAMES.map((name) => grid[`${name}_m`]);
  return spans.map((ends) => (ends ? (ends[0] + ends[1]) / 2 : (grid.height_m ?? 0)));
}

/** Whether an axis leads into ground or a body, and so is drawn downward. A room is seen from above. */
function isDepth(axis, result, centre) {
  const farthestSpeed = result.layer_speeds?.at(-1) ?? result.wave_speed ?? LIGHT_SPEED;
  if (Math.abs(farthestSpeed / LIGHT_SPEED - 1) < 1e-3) return false;
  if (result.normal?.some(Boolean)) return inSpace(result.normal)[axis] > ALIGNED;
  const along = [0, 1, 2].map((each) => result.stated_transmitters.map((antenna) => antenna[each] ?? 0));
  const spreads = along.map((values) => largest(values) + largest(values.map((value) => -value)));
  return largest(along[axis]) < centre[axis] && spreads[axis] < 0.1 * largest(spreads);
}

/** Dashed lines on a plot, where the boundaries cut the plane through `centre` that holds the two axes of the `view`. */
function boundaries({ normal, interfaces_m: interfaces }, centre, view, { box, toX, toY, fromX, fromY }) {
  if (!normal || !interfaces) return [];
  const inView = view.map((axis) => inSpace(normal)[axis]);
  const size = dot(inView, inView);
  if (size < 1 - ALIGNED ** 2) return []; // seen face on

  // Each line is laid about the plot's middle and kept short, since a browser draws every dash of a long one.
  const middle = centre.with(view[0], fromX(box.x + box.width / 2)).with(view[1], fromY(box.y + box.height / 2));
  const reach = Math.hypot(fromX(box.x) - middle[view[0]], fromY(box.y) - middle[view[1]]) / Math.sqrt(size);
  return interfaces.map((place) => {
    const [x, y] = view.map((axis, i) => middle[axis] + (inView[i] * (place - dot(inSpace(normal), middle))) / size);
    const [dx, dy] = [-inView[1] * reach, inView[0] * reach];
    return svg("line", { class: "boundary", x1: toX(x - dx), y1: toY(y - dy), x2: toX(x + dx), y2: toY(y + dy) });
  });
}

/** `axes(view, ranges)` gives a plot's axes across and up, and `boundaries(view, plot)` the lines to lay on it. */
export function mediumOf(result, grid) {
  const centre = centreOf(grid);
  const axisOf = (axis, range, isDownward) => ({ range, isDownward, label: `${isDownward ? "depth " : ""}${AXIS_NAMES[axis]} (m)` });
  return {
    axes: ([across, up], ranges) => [axisOf(across, ranges[0], false), axisOf(up, ranges[1], isDepth(up, result, centreOf(result.grid)))],
    boundaries: (view, plot) => boundaries(result, centre, view, plot),
  };
}
