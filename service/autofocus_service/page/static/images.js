// Before and after, side by side in dB, and beside them a repeat pass's coherence and phase.

import { jobPath } from "./api.js";
import { card, html, menu, refill, svg } from "./dom.js";
import { GREYS, HUES, heatmap } from "./heatmap.js";
import { mediumOf } from "./medium.js";
import { AXIS_NAMES, VIEWS, isWideStrip, responsivePlot } from "./plot.js";
import { edges, fetchImage, tiledImage } from "./tiles.js";
import { decimalsFor, fixed, length } from "./words.js";
import { zoomState } from "./zoom.js";

const AFTER_KINDS = [["backprojection", "Backprojection"], ["image", "The method's image"]];
const RANGES_DB = [10, 20, 30, 40, 50, 60, 70].map((decibels) => [decibels, `${decibels} dB`]);
const KINDS = ["before", "backprojection", "image"];
const REPEAT_SCALES = {
  coherence: { range: [0, 1], label: "", colours: GREYS, of: (value) => value },
  interferogram: { range: [-Math.PI, Math.PI], label: "rad", colours: HUES, of: (value) => value },
};
const REPEAT_TILE_SIZE = 512;
const LIVE_TILE_SIZE = 320; // 0.4 MB
const MOST_RINGS = 50;
const MOST_SORTED = 100_000;

// The choices outlast the job shown, so that jobs can be compared.
const chosen = { after: "backprojection", rangeDb: null, rings: true };

export async function fetchImages(job, grid, isRepeatPass = false) {
  // Tiles are averaged by the service, as these two must be.
  const tiled = (isRepeatPass ? Object.keys(REPEAT_SCALES) : []).map((kind) => [kind, tiledImage(jobPath(job.id), kind, grid, REPEAT_TILE_SIZE)]);
  const fetchOne = async (kind) => [kind, await fetchImage(jobPath(job.id), kind, grid)];
  return Object.fromEntries([...(await Promise.all(KINDS.map(fetchOne))), ...tiled]);
}

/** For a frame that the next will soon replace: only what is looked at is fetched, and coarsely. */
export const liveImages = (job, grid) => Object.fromEntries(KINDS.map((kind) => [kind, tiledImage(jobPath(job.id), kind, grid, LIVE_TILE_SIZE)]));

/** As in the library's figures, the colours reach a little below the backprojection's median. */
function suitedRangeDb(image, peak) {
  const { values } = image.look([0, 1]).plane;
  const stride = Math.ceil(values.length / MOST_SORTED);
  const some = values.filter((_, index) => index % stride === 0).sort();
  const depth = 4 - 20 * Math.log10(some[some.length >> 1] / peak);
  return Math.min(70, Math.max(30, 5 * Math.round(depth / 5) || 0));
}

/** Says that the images are not the solve's. */
function markOf(grid, region) {
  const taper = region.window === "none" ? ", no taper" : region.window ? `, ${region.window} taper` : "";
  return `Imaged again: ${length(grid.pixel_m)} pixels${taper}`;
}

/**
 * `.card` is empty until `.show(result, images)`, which takes the `grid` and the `region` too if those were imaged again.
 * `.shown()` tells what the After panel holds, and so does each call of `onChoice`. `onZoom` is told the range that is looked at
 * along x, y and z, where it is known.
 */
export function imagesCard({ onZoom, onChoice } = {}) {
  let images, grid, region, targets, medium, suitedDb;
  let view = VIEWS[0][0];
  const afterKind = (of = images) => (of.image ? chosen.after : "backprojection");
  const shown = () => ({ kind: afterKind(), range_db: chosen.rangeDb ?? suitedDb, region });
  // The backprojections share one 0 dB, so the gain of focusing shows. The method's image has a unit of its own.
  const peakOf = (kind) => (kind === "image" ? images.image.peak : Math.max(images.before.peak, images.backprojection.peak));
  const decimals = () => decimalsFor(grid.pixel_m / 10);

  function redraw() {
    pair.classList.toggle("stacked", isWideStrip(...view.map((axis) => edges(grid, axis))));
    if (pair.children.length !== inUse().length) pair.replaceChildren(...inUse().map(({ figure }) => figure));
    inUse().forEach(({ plot }) => plot.redraw());
    onChoice?.(shown());
  }
  const zoom = zoomState(() => {
    redraw();
    const rangeAlong = (axis) => zoom.ranges[view.indexOf(axis)]?.map((metres) => Number(metres.toFixed(decimals())));
    if (zoom.ranges) onZoom?.([0, 1, 2].map(rangeAlong));
  });

  function panel(title, subtitle, kindOf) {
    const readout = html("output", { "aria-live": "off" });
    const fault = html("p", { class: "fault buttons", role: "alert" });
    let awaited = null; // the tile that the plot lacks
    const ownScale = REPEAT_SCALES[title.toLowerCase()];
    const inWords = (value) => (ownScale ? `${fixed(value, 2)} ${ownScale.label}` : `${value > -Infinity ? fixed(value, 1) : "−∞"} dB`);
    const onPoint = (across, up, value) => {
      const place = [across, up].map((metres, i) => `${AXIS_NAMES[view[i]]} ${fixed(metres ?? 0, decimals())} m`).join(", ");
      readout.value = across === undefined ? subtitle : `${place}: ${inWords(value)}`;
    };
    const plot = responsivePlot((width) => {
      const kind = kindOf();
      const { plane, edges: outerEdges, coming } = images[kind].look(view, zoom.ranges);
      awaited = coming;
      plot.setAttribute("aria-busy", Boolean(coming));
      fault.replaceChildren();
      onPoint();
      coming?.then(plot.redraw, (error) => {
        if (awaited !== coming) return;
        plot.setAttribute("aria-busy", false);
        fault.replaceChildren(`The detail could not be loaded. ${error.message}`, html("button", { onclick: redraw }, "Try again"));
      });
      const [across, up] = medium.axes(view, outerEdges);
      const scale = ownScale ?? { range: [-shown().range_db, 0], label: "dB", of: (value) => 20 * Math.log10(value / peakOf(kind)) };
      const smooth = kind !== "image" && !ownScale;
      const frame = heatmap({ plane, scale, onPoint, zoom, width, height: 560, across, up, title, smooth });
      const { drawing, inside, toX, toY } = frame;
      inside.append(...medium.boundaries(view, frame));
      if (kind !== "before" && chosen.rings) {
        const ring = (place) => svg("circle", { class: "target", cx: toX(place[view[0]]), cy: toY(place[view[1]]), r: 11 });
        inside.append(...targets.map(ring));
      }
      return drawing;
    });
    return { plot, figure: html("figure", {}, html("figcaption", {}, html("b", {}, title), readout), plot, fault) };
  }

  const panels = [panel("Before", "as stated", () => "before"), panel("After", "as corrected", afterKind)];
  const ofRepeat = [panel("Coherence", "with the reference", () => "coherence"), panel("Interferogram", "phase less the reference's", () => "interferogram")];
  const inUse = () => (images.coherence ? [...panels, ...ofRepeat] : panels);
  const pair = html("div", { class: "pair" }, panels.map(({ figure }) => figure));
  const choose = (name) => (choice) => {
    chosen[name] = choice;
    redraw();
  };
  const turn = (choice) => {
    view = choice;
    zoom.reset();
  };
  const onchange = (event) => choose("rings")(event.target.checked);
  const mark = html("span", { class: "mark", role: "status" });
  const viewMenu = menu("Maximum projection", VIEWS, view, turn);
  const afterMenu = menu("After", AFTER_KINDS, chosen.after, choose("after"));
  const rangeMenu = menu("Range", [[null, ""], ...RANGES_DB], chosen.rangeDb, choose("rangeDb"));
  const rings = html("label", {}, html("input", { type: "checkbox", checked: chosen.rings, onchange }), "Mark targets");

  /** Images of the same grid keep the zoom. */
  function show(result, newImages, newGrid = result.grid, newRegion = null) {
    const isSameGrid = JSON.stringify(newGrid) === JSON.stringify(grid);
    [images, grid, region, medium] = [newImages, newGrid, newRegion, mediumOf(result, newGrid)];
    // A plane's targets lie at its height, which matters once it is imaged again as a volume.
    targets = result.targets.slice(0, MOST_RINGS).map(({ position_m: place }) => [...place, result.grid.height_m ?? 0]);
    suitedDb = suitedRangeDb(images.backprojection, peakOf("backprojection"));
    refill(rangeMenu.querySelector("option"), new Text(`To suit: ${suitedDb} dB`));
    mark.textContent = region ? markOf(grid, region) : "";
    [viewMenu.hidden, afterMenu.hidden] = [!grid.z_m, !images.image];
    if (isSameGrid) return redraw();
    viewMenu.querySelector("select").selectedIndex = 0;
    turn(VIEWS[0][0]);
  }

  /** Fetches what showing these images would, so that they take the others' place in one step. */
  async function prepare(next) {
    const kinds = [...new Set(["before", "backprojection", afterKind(next)])];
    await Promise.all(kinds.map((kind) => next[kind].look([0, 1]).coming));
    await Promise.all(["before", afterKind(next)].map((kind) => next[kind].look(view, zoom.ranges).coming));
  }

  return { card: card("Image", [mark, zoom.button, rings, viewMenu, afterMenu, rangeMenu], pair), show, shown, prepare };
}
