// Stated and corrected antennas, with an arrow from each to each.

import { card, html, menu, svg } from "./dom.js";
import { mediumOf } from "./medium.js";
import { largest } from "./npy.js";
import { AXIS_NAMES, VIEWS, axes, innerSize, responsivePlot, span } from "./plot.js";
import { edges } from "./tiles.js";
import { zoomHint, zoomState } from "./zoom.js";

const HEIGHT = 290;
const MAGNIFICATIONS = [1, 2, 5, 10, 20, 50, 100, 1000, 10000];

/** Each distinct move of an antenna: `{stated, corrected, unlocked}`. Rows often share their antennas. */
export function moves(result) {
  const unlockedRows = new Set(result.quality.unlocked_rows);
  const distinct = new Map();
  for (const ends of ["transmitters", "receivers"]) {
    result[ends].forEach((corrected, row) => {
      const stated = result[`stated_${ends}`][row];
      const key = `${stated} ${corrected}`;
      distinct.set(key, { stated, corrected, unlocked: unlockedRows.has(row) && (distinct.get(key)?.unlocked ?? true) });
    });
  }
  return [...distinct.values()];
}

export const distance = ({ stated, corrected }) => Math.hypot(...stated.map((from, axis) => corrected[axis] - from));

const rangeOf = (values) => [-largest(values.map((value) => -value)), largest(values)];

const dots = (points, radius) =>
  points.map(([x, y]) => `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`).join("");

/** A line that stops short of the dot at its tip, with a head where there is room for one. */
function arrow([x0, y0], [x1, y1], radius) {
  const angle = Math.atan2(y1 - y0, x1 - x0);
  const back = ([x, y], pixels, turn = 0) => [x - pixels * Math.cos(angle + turn), y - pixels * Math.sin(angle + turn)];
  const room = Math.hypot(x1 - x0, y1 - y0) - 2 * radius;
  if (room <= 0) return "";
  const tip = back([x1, y1], radius + 0.5);
  const head = Math.min(4, room);
  return `M${x0} ${y0}L${tip}M${back(tip, head, 0.5)}L${tip}L${back(tip, head, -0.5)}`;
}

/** `.card` is empty until `.show(result, moves(result))`. A later result keeps the zoom and the user's choices. */
export function antennasCard() {
  let result, antennas, aperture, medium, magnification;
  let view = VIEWS[0][0];
  let isMagnificationChosen = false;

  const zoom = zoomState(() => plot.redraw());
  const plot = responsivePlot((width) => {
    const starts = antennas.map(({ stated }) => view.map((axis) => stated[axis]));
    const tips = antennas.map(({ stated, corrected }) => view.map((axis) => stated[axis] + magnification * (corrected[axis] - stated[axis])));
    const region = view.map((axis) => (Array.isArray(result.grid[`${AXIS_NAMES[axis]}_m`]) ? edges(result.grid, axis) : null));
    const rangesWith = (extra) => [0, 1].map((i) => rangeOf([...starts, ...tips].map((point) => point[i]).concat(extra[i])));
    // A region far away would shrink the antennas to a dot.
    const showsRegion = region.every(Boolean) && Math.max(...rangesWith(region).map(span)) < 5 * aperture;
    const ranges = zoom.ranges ?? rangesWith(showsRegion ? region : [[], []]);

    const pixels = innerSize(width, HEIGHT);
    const metresPerPixel = 1.1 * Math.max(...ranges.map((range, i) => Math.max(span(range), result.wavelength_m / 10) / pixels[i]));
    const filling = ranges.map(([low, high], i) => [-1, 1].map((side) => (low + high + side * metresPerPixel * pixels[i]) / 2));
    const [across, up] = medium.axes(view, filling);
    const frame = axes({ width, height: HEIGHT, across, up, toScale: true, title: "Stated and corrected antennas" });
    const { drawing, inside, toX, toY } = frame;
    zoom.attach(frame);

    const [from, to] = [starts, tips].map((points) => points.map(([x, y]) => [toX(x), toY(y)]));
    const radius = antennas.length > 100 && !zoom.ranges ? 1.2 : 2.2;
    if (showsRegion) {
      const [[left, right], [low, high]] = [region[0].map(toX), region[1].map(toY)];
      inside.append(svg("rect", { class: "region", x: left, y: Math.min(low, high), width: right - left, height: Math.abs(high - low) }));
    }
    inside.append(
      ...medium.boundaries(view, frame),
      svg("path", { class: "arrows", d: from.map((start, i) => arrow(start, to[i], radius)).join("") }),
      svg("path", { class: "stated", d: dots(from, radius) }),
      svg("path", { class: "corrected", d: dots(to.filter((_, i) => !antennas[i].unlocked), radius) }),
      svg("path", { class: "unlocked", d: dots(to.filter((_, i) => antennas[i].unlocked), radius) }),
    );
    return drawing;
  });

  const turn = (choice) => {
    view = choice;
    zoom.reset();
  };
  const magnify = (choice) => {
    [magnification, isMagnificationChosen] = [choice, true];
    plot.redraw();
  };
  const factors = MAGNIFICATIONS.map((factor) => [factor, factor === 1 ? "to scale" : `× ${factor}`]);
  const [viewMenu, movesMenu] = [menu("View", VIEWS, view, turn), menu("Moves", factors, 1, magnify)];
  const entries = { stated: "stated", corrected: "corrected", region: "image region", unlocked: "not locked" };
  const legend = Object.entries(entries).map(([name, text]) => html("span", { class: name }, text));

  function show(newResult, newAntennas) {
    [result, antennas, medium] = [newResult, newAntennas, mediumOf(newResult, newResult.grid)];
    const statedRanges = antennas[0].stated.map((_, axis) => rangeOf(antennas.map(({ stated }) => stated[axis])));
    const longest = largest(antennas.map(distance));
    aperture = Math.max(...statedRanges.map(span), result.grid.pixel_m);
    // Corrections are often too small to see beside the aperture.
    if (!isMagnificationChosen) {
      magnification = longest > 0 ? MAGNIFICATIONS.findLast((factor) => factor === 1 || factor * longest <= aperture / 5) : 1;
      movesMenu.querySelector("select").selectedIndex = MAGNIFICATIONS.indexOf(magnification);
    }
    [viewMenu.hidden, movesMenu.hidden] = [statedRanges.length < 3, longest === 0];
    legend.at(-1).hidden = !antennas.some(({ unlocked }) => unlocked);
    plot.redraw();
  }

  return { card: card("Antennas", [zoom.button, viewMenu, movesMenu], plot, html("p", { class: "caption legend" }, legend, zoomHint())), show };
}
