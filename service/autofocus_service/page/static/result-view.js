// A finished job: the verdict, the plots, the targets and the downloads.

import { antennasCard, distance, moves } from "./antennas.js";
import { PATIENCE_MS, download, jobPath, requestJson } from "./api.js";
import { convergenceCard } from "./convergence.js";
import { actionButton, card, html } from "./dom.js";
import { FORMATS } from "./formats.js";
import { fetchImages, imagesCard } from "./images.js";
import { kernelsCard } from "./kernels.js";
import { mediumOf } from "./medium.js";
import { nodesCard } from "./nodes.js";
import { largest } from "./npy.js";
import { AXIS_NAMES } from "./plot.js";
import { reimagingCard } from "./reimaging.js";
import { uploadFormatOf } from "./uploading.js";
import { count, decimalsFor, figure, fixed, length, percent, stateOf } from "./words.js";

const MOST_LISTED_TARGETS = 200;

// Label, file ending, route.
export const INPUT_DOWNLOAD = ["The job as sent", "job.npz", "input"];
const LABELS = { npz: "Whole result", csv: "Corrected positions", mat: "Result for MATLAB", json: "Result as JSON", targets: "Targets" };

function downloadsOf(result) {
  const exports = FORMATS.filter(({ roles, is_map }) => roles.includes("result") && (result.transmitters_wgs84 || !is_map));
  const endingOf = ({ name, endings: [ending] }) => ({ csv: "positions.csv", targets: "targets.csv" })[name] ?? `result${ending}`;
  const pictures = FORMATS.filter(({ roles }) => roles.includes("picture"));
  return [
    ...exports.map((format) => [LABELS[format.name] ?? format.title, endingOf(format), `result?format=${format.name}`]),
    ["Image", "image.npy", "image"],
    ...pictures.map(({ name }) => ["Picture", `image.${name}`, `image?format=${name}`]),
    ["Kernels", "kernels.npy", "kernels"],
    INPUT_DOWNLOAD,
  ];
}

/** Only letters and digits of a user's name go into a file name. */
function stemOf(job) {
  const name = job.name ?? "";
  const bare = uploadFormatOf(name) ? name.slice(0, name.lastIndexOf(".")) : name;
  return bare.match(/[\p{L}\p{N}]+/gu)?.join("-").slice(0, 60) ?? job.id.slice(0, 8);
}

export function downloadsCard(job, downloads) {
  const buttons = downloads.map(([label, ending, route]) =>
    actionButton(label, () => download(`${jobPath(job.id)}/${route}`, `${stemOf(job)}.${ending}`), html("span", {}, `.${ending.split(".")[1]}`)),
  );
  return card("Downloads", [], html("div", { class: "downloads" }, buttons));
}

/** The card of the images, and under it the card that can put others in their place. */
function imageCards(job, result, solved) {
  // A plane's targets lie at its height, which matters once it is imaged again as a volume.
  const targets = result.targets.map(({ position_m: place }) => ({ position_m: [...place, result.grid.height_m ?? 0] }));
  const cardOf = (images = solved, grid = result.grid) => imagesCard(images, grid, targets, mediumOf(result, grid), (ranges) => again.aim(ranges));
  let shown = cardOf();
  const again = reimagingCard(job, stemOf(job), (images, grid) => {
    const next = cardOf(images, grid);
    shown.replaceWith(next);
    shown = next;
  });
  return [shown, again.card];
}

const MEANINGS = {
  focused: "The measurements support this image.",
  unfocused: "The measurements show that this geometry is wrong. Do not rely on this image or these positions.",
  unproven: "The measurements cannot tell whether this geometry is right. Do not rely on this image or these positions.",
};

function verdictCard(job, result, antennas, gainDb) {
  const { quality } = result;
  const [verdict, tone] = stateOf(job);
  const meaning = MEANINGS[job.verdict];
  const interval = Number.isFinite(quality.focus_low) ? ` (${percent(quality.focus_low)} to ${percent(quality.focus_high)})` : "";
  const focus = ["Focus", percent(quality.focus_estimate) + interval, "The estimated share of an ideal focus that is kept"];
  const longest = largest(antennas.map(distance));
  const rows = result.transmitters.length;
  const figures = [
    ...(Number.isFinite(quality.focus_estimate) ? [focus] : []),
    ["Peak", Number.isFinite(gainDb) ? `${gainDb >= 0 ? "+" : ""}${fixed(gainDb, 1)} dB` : "–", "The backprojection's peak, after over before"],
    ["Sharpness", `${figure(quality.sharpness_before)} → ${figure(quality.sharpness_after)}`, "Before and after; speckle gives 1"],
    ["Evidence", figure(quality.evidence), "Coherence beyond what fitting could fake; focused needs at least 1"],
    ["Largest move", `${length(longest)}, ${figure(longest / result.wavelength_m, 2)} λ`, "λ is the wavelength at the middle of the band"],
    ["Rows locked", quality.focused ? `${rows - quality.unlocked_rows.length} of ${rows}` : "–", "Rows whose echoes agree with the scene"],
  ].map(([name, value, title]) => html("div", { title }, html("dt", {}, name), html("dd", {}, value)));

  const words = html("div", {}, html("h3", {}, verdict), html("p", { class: "muted" }, meaning));
  return html(
    "section",
    { class: `card verdict ${tone}`, "aria-label": "Verdict" },
    html("div", { class: "heading" }, words, html("dl", { class: "figures" }, figures)),
    quality.warnings.length > 0 && html("ul", { class: "warnings" }, quality.warnings.map((warning) => html("li", {}, warning))),
  );
}

function targetsCard({ targets, grid }) {
  if (targets.length === 0) return card("Targets", [], html("p", { class: "caption" }, "None was found."));

  const decimals = decimalsFor(grid.pixel_m / 10);
  const headings = ["#", ...targets[0].position_m.map((_, axis) => `${AXIS_NAMES[axis]} (m)`), "Amplitude", "dB", "Phase (°)"];
  if (targets[0].position_sd_m) headings.push("Deviation");
  const rows = targets.slice(0, MOST_LISTED_TARGETS).map((target, index) => [
    index + 1,
    ...target.position_m.map((metres) => fixed(metres, decimals)),
    target.amplitude.toPrecision(3),
    fixed(20 * Math.log10(target.amplitude / targets[0].amplitude), 1),
    fixed((target.phase_rad * 180) / Math.PI, 0),
    ...(target.position_sd_m ? [`${length(Math.hypot(...target.position_sd_m))}${target.fringe_ambiguous ? ", or a fringe off" : ""}`] : []),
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
    table.classList.remove("wrapped");
    table.classList.toggle("wrapped", holder.scrollWidth > holder.clientWidth);
  };
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(holder);
  return holder;
}

/** Of a station's older frame. */
function viewWithoutImages(job, result, antennas, cause) {
  return html(
    "div",
    { class: "result" },
    verdictCard(job, result, antennas, NaN),
    nodesCard(result),
    card("Image", [], html("p", { class: "caption" }, cause)),
    html("div", { class: "plots" }, antennasCard(result, antennas), convergenceCard(result)),
    html("div", { class: "cards" }, targetsCard(result), downloadsCard(job, [[LABELS.json, "result.json", "result"], INPUT_DOWNLOAD])),
  );
}

export async function resultView(job) {
  const result = await requestJson(`${jobPath(job.id)}/result`, { patienceMs: PATIENCE_MS });
  const antennas = moves(result);
  let images, kernels;
  try {
    [images, kernels] = await Promise.all([fetchImages(job, result.grid), kernelsCard(job, result)]);
  } catch (error) {
    if (error.code !== "images_dropped") throw error;
    return viewWithoutImages(job, result, antennas, error.message);
  }
  return html(
    "div",
    { class: "result" },
    verdictCard(job, result, antennas, 20 * Math.log10(images.backprojection.peak / images.before.peak)),
    nodesCard(result),
    imageCards(job, result, images),
    html("div", { class: "plots" }, antennasCard(result, antennas), kernels, convergenceCard(result)),
    html("div", { class: "cards" }, targetsCard(result), downloadsCard(job, downloadsOf(result))),
  );
}
