// Before and after, side by side in dB.

import { jobPath } from "./api.js";
import { card, html, menu, svg } from "./dom.js";
import { heatmap } from "./heatmap.js";
import { AXIS_NAMES, VIEWS, responsivePlot } from "./plot.js";
import { fetchImage } from "./tiles.js";
import { decimalsFor, fixed } from "./words.js";
import { zoomState } from "./zoom.js";

const AFTER_KINDS = [["backprojection", "Backprojection"], ["image", "The method's image"]];
const RANGES_DB = [10, 20, 30, 40, 50, 60, 70].map((decibels) => [decibels, `${decibels} dB`]);
const MOST_RINGS = 50;
const MOST_SORTED = 100_000;

// The choices outlast the job shown, so that jobs can be compared.
const chosen = { after: "backprojection", rangeDb: null, rings: true };

export async function fetchImages(job, grid) {
  const fetchOne = async (kind) => [kind, await fetchImage(jobPath(job.id), kind, grid)];
  return Object.fromEntries(await Promise.all(["before", "backprojection", "image"].map(fetchOne)));
}

/** As in the library's figures, the colours reach a little below the backprojection's median. */
function suitedRangeDb(image, peak) {
  const { values } = image.look([0, 1]).plane;
  const stride = Math.ceil(values.length / MOST_SORTED);
  const some = values.filter((_, index) => index % stride === 0).sort();
  const depth = 4 - 20 * Math.log10(some[some.length >> 1] / peak);
  return Math.min(70, Math.max(30, 5 * Math.round(depth / 5) || 0));
}

/**
 * `images` may lack the method's own, and `medium` is a `mediumOf`. `onZoom` is told the range that is looked at along x, y and z,
 * where it is known.
 */
export function imagesCard(images, grid, targets, medium, onZoom) {
  const isVolume = Boolean(grid.z_m);
  // The backprojections share one 0 dB, so the gain of focusing shows. The method's image has a unit of its own.
  const peakOf = (kind) => (kind === "image" ? images.image.peak : Math.max(images.before.peak, images.backprojection.peak));
  const decimals = decimalsFor(grid.pixel_m / 10);
  let view = VIEWS[0][0];
  const redraw = () => panels.forEach(({ plot }) => plot.redraw());
  const zoom = zoomState(() => {
    redraw();
    const rangeAlong = (axis) => zoom.ranges[view.indexOf(axis)]?.map((metres) => Number(metres.toFixed(decimals)));
    if (zoom.ranges) onZoom([0, 1, 2].map(rangeAlong));
  });
  const suitedDb = suitedRangeDb(images.backprojection, peakOf("backprojection"));

  function panel(title, subtitle, kindOf) {
    const readout = html("output", { "aria-live": "off" }, subtitle);
    const fault = html("p", { class: "fault", role: "alert" });
    const onPoint = (across, up, decibels) => {
      const place = [across, up].map((metres, i) => `${AXIS_NAMES[view[i]]} ${fixed(metres ?? 0, decimals)} m`).join(", ");
      readout.value = across === undefined ? subtitle : `${place}: ${decibels > -Infinity ? fixed(decibels, 1) : "−∞"} dB`;
    };
    const plot = responsivePlot((width) => {
      const kind = kindOf();
      const { plane, edges, coming } = images[kind].look(view, zoom.ranges);
      plot.setAttribute("aria-busy", Boolean(coming));
      fault.textContent = "";
      coming?.then(plot.redraw, (error) => {
        plot.setAttribute("aria-busy", false);
        fault.textContent = `The detail could not be loaded. ${error.message}`;
      });
      const [across, up] = medium.axes(view, edges);
      const scale = { range: [-(chosen.rangeDb ?? suitedDb), 0], label: "dB", of: (value) => 20 * Math.log10(value / peakOf(kind)) };
      const smooth = kind !== "image";
      const frame = heatmap({ plane, scale, onPoint, zoom, width, height: 560, across, up, title, smooth });
      const { drawing, inside, toX, toY } = frame;
      inside.append(...medium.boundaries(view, frame));
      if (kind !== "before" && chosen.rings) {
        const ring = ({ position_m: place }) => svg("circle", { class: "target", cx: toX(place[view[0]]), cy: toY(place[view[1]]), r: 11 });
        inside.append(...targets.slice(0, MOST_RINGS).map(ring));
      }
      return drawing;
    });
    return { plot, figure: html("figure", {}, html("figcaption", {}, html("b", {}, title), readout), plot, fault) };
  }

  const panels = [panel("Before", "as stated", () => "before"), panel("After", "as corrected", () => (images.image ? chosen.after : "backprojection"))];
  const choose = (name) => (choice) => {
    chosen[name] = choice;
    redraw();
  };
  const turn = (choice) => {
    view = choice;
    zoom.reset();
  };
  const onchange = (event) => choose("rings")(event.target.checked);
  const controls = [
    zoom.button,
    html("label", {}, html("input", { type: "checkbox", checked: chosen.rings, onchange }), "Mark targets"),
    isVolume && menu("Maximum projection", VIEWS, view, turn),
    images.image && menu("After", AFTER_KINDS, chosen.after, choose("after")),
    menu("Range", [[null, `To suit: ${suitedDb} dB`], ...RANGES_DB], chosen.rangeDb, choose("rangeDb")),
  ];
  const pair = html("div", { class: "pair" }, panels.map(({ figure }) => figure));
  return card("Image", controls, pair);
}
