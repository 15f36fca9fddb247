// The fields of a region to image, which an upload and a new image both ask for.

import { html } from "./dom.js";
import { WINDOWS } from "./formats.js";
import { AXIS_NAMES } from "./plot.js";

/** A decimal comma and a typeset minus are taken as meant. */
function numberIn(input) {
  const text = input.value.trim().replace("−", "-").replace(",", ".");
  if (text && !Number.isFinite(Number(text))) throw new Error(`${input.getAttribute("aria-label")} must be a number.`);
  return text;
}

/** `.fields` to show, `.fill(ranges)` with a range or nothing for each axis, and `.query()` of those that are filled. */
export function regionForm() {
  const box = (label, placeholder) => html("input", { type: "text", "aria-label": label, placeholder, autocomplete: "off" });
  const ends = AXIS_NAMES.map((axis) => [box(`${axis} from`, axis === "z" && "plane"), box(`${axis} to`, axis === "z" && "volume")]);
  const pixel = box("Pixel");
  const taper = html("select", { "aria-label": "Taper" }, html("option", { value: "" }, "as in the job"), WINDOWS.map((name) => html("option", {}, name)));
  const field = (label, ...inputs) => html("span", { class: "field" }, label, inputs);
  return {
    fields: html("div", { class: "region-form" }, ends.map(([low, high], axis) => field(`${AXIS_NAMES[axis]} (m)`, low, "to", high)), field("Pixel (m)", pixel), field("Taper", taper)),
    fill: (ranges) => ranges.forEach((range, axis) => range && ends[axis].forEach((input, end) => (input.value = range[end] ?? ""))),
    query() {
      const spans = ends.map((pair, axis) => [`${AXIS_NAMES[axis]}_m`, pair.map(numberIn).filter(Boolean).join(",")]);
      return [...spans, ["pixel_m", numberIn(pixel)], ["window", taper.value]].filter(([, text]) => text);
    },
  };
}
