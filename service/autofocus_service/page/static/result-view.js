// A finished job: the verdict, the plots, the targets and the downloads.

import { antennasCard, distance, moves } from "./antennas.js";
import { PATIENCE_MS, jobPath, requestJson } from "./api.js";
import { checksTable } from "./checks.js";
import { convergenceCard } from "./convergence.js";
import { card, html } from "./dom.js";
import { INPUT_FILE, downloadsCard, filesOf, resultFile, save } from "./downloads.js";
import { fetchImages, imagesCard } from "./images.js";
import { kernelsCard } from "./kernels.js";
import { nodesCard } from "./nodes.js";
import { largest } from "./npy.js";
import { AXIS_NAMES } from "./plot.js";
import { reimagingCard } from "./reimaging.js";
import { forTheDialog } from "./settings.js";
import { count, decimalsFor, figure, fixed, length, percent, stateOf } from "./words.js";

const MOST_LISTED_TARGETS = 200;

export const fetchResult = (job) => requestJson(`${jobPath(job.id)}/result`, { patienceMs: PATIENCE_MS });

function whatIsSaved({ kind, range_db: rangeDb, region }) {
  const image = `${kind === "image" ? "the method's image" : "the corrected backprojection"}${region ? ", as imaged again" : ""}`;
  return `Image and Picture hold ${image}; pictures span ${rangeDb} dB. Files hold the whole region: to save a zoom, image it again.`;
}

/** The card of the images, the card that can put others in their place, and the card that saves those on screen. */
function imageCards(job, result, solved) {
  const caption = html("p", { class: "caption" });
  const images = imagesCard({ onZoom: (ranges) => again.aim(ranges), onChoice: (shown) => (caption.textContent = whatIsSaved(shown)) });
  const show = (others = solved, grid, region) => images.show(result, others, grid, region);
  const again = reimagingCard(job, show, (file) => save(job, file, images.shown()));
  show();
  return [images.card, again.card, downloadsCard(job, filesOf(result), images.shown, caption)];
}

const MEANINGS = {
  focused: "The measurements support this image.",
  unfocused: "The measurements show that this geometry is wrong. Do not rely on this image or these positions.",
  unproven: "The measurements cannot tell whether this geometry is right. Do not rely on this image or these positions.",
};

export function verdictCard(job, result, antennas, images) {
  const { quality } = result;
  const gainDb = images && 20 * Math.log10(images.backprojection.peak / images.before.peak);
  const [verdict, tone] = stateOf(job);
  const meaning = MEANINGS[job.verdict];
  const interval = Number.isFinite(quality.focus_low) ? ` (${percent(quality.focus_low)} to ${percent(quality.focus_high)})` : "";
  const focus = ["Focus", percent(quality.focus_estimate) + interval, "The estimated share of an ideal focus that is kept"];
  const evidence = ["Evidence", figure(quality.evidence), "Coherence beyond what fitting could fake; focused needs at least 1"];
  const longest = largest(antennas.map(distance));
  const rows = result.transmitters.length;
  const figures = [
    ...(Number.isFinite(quality.focus_estimate) ? [focus] : []),
    ["Peak", Number.isFinite(gainDb) ? `${gainDb >= 0 ? "+" : ""}${fixed(gainDb, 1)} dB` : "–", "The backprojection's peak, after over before"],
    ["Sharpness", `${figure(quality.sharpness_before)} → ${figure(quality.sharpness_after)}`, "Before and after; speckle gives 1"],
    ...(quality.checks?.length ? [] : [evidence]),
    ["Largest move", `${length(longest)}, ${figure(longest / result.wavelength_m, 2)} λ`, "λ is the wavelength at the middle of the band"],
    ...(Number.isFinite(result.speed_m_s) ? [["Speed", `${figure(result.speed_m_s, 5)} ± ${figure(result.speed_sd_m_s, 2)} m/s`, "The platform's, as corrected"]] : []),
    ...(Number.isFinite(result.coherence) ? [["Coherence", fixed(result.coherence, 2), "With the reference, as a mean over the image"]] : []),
    ["Rows locked", job.verdict === "focused" ? `${rows - quality.unlocked_rows.length} of ${rows}` : "–", "Rows whose echoes agree with the scene"],
  ].map(([name, value, title]) => html("div", { title }, html("dt", {}, name), html("dd", {}, value)));

  const words = html("div", {}, html("h3", {}, verdict), html("p", { class: "muted" }, meaning));
  return html(
    "section",
    { class: `card verdict ${tone}`, "aria-label": "Verdict" },
    html("div", { class: "heading" }, words, html("dl", { class: "figures" }, figures)),
    html("ul", { class: "warnings" }, quality.warnings.map((warning) => html("li", {}, forTheDialog(warning)))),
    checksTable(quality.checks),
  );
}

export function targetsCard({ targets, grid }) {
  if (targets.length === 0) return card("Targets", [], html("p", { class: "caption" }, "None was found."));

  const decimals = decimalsFor(grid.pixel_m / 10);
  const headings = ["#", ...targets[0].position_m.map((_, axis) => `${AXIS_NAMES[axis]} (m)`), "Amplitude", "dB", "Phase (°)"];
  if (targets[0].position_sd_m) headings.push("Deviation");
  const tellsMoving = typeof targets[0].moving === "boolean";
  if (tellsMoving) headings.push("Moves");
  const rows = targets.slice(0, MOST_LISTED_TARGETS).map((target, index) => [
    index + 1,
    ...target.position_m.map((metres) => fixed(metres, decimals)),
    target.amplitude.toPrecision(3),
    fixed(20 * Math.log10(target.amplitude / targets[0].amplitude), 1),
    fixed((target.phase_rad * 180) / Math.PI, 0),
    ...(target.position_sd_m ? [`${length(Math.hypot(...target.position_sd_m))}${target.fringe_ambiguous ? ", or a fringe off" : ""}`] : []),
    ...(tellsMoving ? [target.moving ? "yes" : "no"] : []),
  ]);
  const line = (tag, cells) => html("tr", {}, cells.map((cell, column) => html(tag, { "data-heading": headings[column] }, cell)));
  const table = html("table", {}, html("thead", {}, line("th", headings)), html("tbody", {}, rows.map((cells) => line("td", cells))));
  const total = `${rows.length < targets.length ? `the strongest ${rows.length} of ` : ""}${count(targets.length, "target")}`;
  return card("Targets", html("span", { class: "caption" }, total), uncut(table));
}

/** A table too wide for its card wraps each row, since a number cut at the edge reads as another. */
function uncut(table) {
  const holder = html("div", { class: "scrolls" }, table);
  const fit = () => {
    table.toggleAttribute("data-wrapped", false);
    table.toggleAttribute("data-wrapped", holder.scrollWidth > holder.clientWidth);
  };
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(holder);
  return holder;
}

/** A station's older frame has no images or kernels any more. */
export async function resultView(job) {
  const result = await fetchResult(job);
  let images, kernels, imageCard, againCard, downloads;
  try {
    [images, kernels] = await Promise.all([fetchImages(job, result.grid, Number.isFinite(result.coherence)), kernelsCard(job, result)]);
    [imageCard, againCard, downloads] = imageCards(job, result, images);
  } catch (error) {
    if (error.code !== "images_dropped") throw error;
    imageCard = card("Image", [], html("p", { class: "caption" }, error.message));
    downloads = downloadsCard(job, [resultFile("json"), INPUT_FILE]);
  }
  const [antennas, moved] = [antennasCard(), moves(result)];
  antennas.show(result, moved);
  return html(
    "div",
    { class: "result" },
    verdictCard(job, result, moved, images),
    nodesCard(result),
    imageCard,
    againCard,
    html("div", { class: "plots" }, antennas.card, kernels, convergenceCard(result)),
    html("div", { class: "cards" }, targetsCard(result), downloads),
  );
}
