// The backprojections again, on another region, pitch or taper.

import { jobPath, request } from "./api.js";
import { actionButton, card, html } from "./dom.js";
import { REIMAGING_PATIENCE_MS, pictureFile, resultFile } from "./downloads.js";
import { readMagnitudes } from "./npy.js";
import { regionForm } from "./region-form.js";
import { wholeImage } from "./tiles.js";

async function fetchAgain(job, region, kind) {
  const read = async (response) => {
    const grid = JSON.parse(response.headers.get("Autofocus-Grid"));
    return [wholeImage(readMagnitudes(await response.arrayBuffer()), grid), grid];
  };
  return request(`${jobPath(job.id)}/reimage?${new URLSearchParams({ ...region, kind })}`, { read, patienceMs: REIMAGING_PATIENCE_MS });
}

/**
 * `show(images, grid, region)` draws new images, `show()` the solved ones, and `save(file)` saves those that are drawn.
 * `.aim(ranges)` fills in the region.
 */
export function reimagingCard(job, show, save) {
  const fields = regionForm();
  const fault = html("p", { class: "fault", role: "alert" });
  const submit = html("button", {}, "Image again");
  const back = () => {
    afterwards.hidden = true;
    show();
  };
  const saving = [resultFile("npz"), pictureFile("png")].map((file) => actionButton(`Save as .${file.query.format}`, () => save(file)));
  const afterwards = html("span", { class: "buttons", hidden: true }, saving, html("button", { onclick: back }, "As solved"));

  async function onsubmit(event) {
    event.preventDefault();
    fault.textContent = "";
    submit.disabled = true;
    try {
      const region = Object.fromEntries(fields.query());
      const [before] = await fetchAgain(job, region, "before");
      const [backprojection, grid] = await fetchAgain(job, region, "backprojection");
      show({ before, backprojection }, grid, region);
      afterwards.hidden = false;
    } catch (error) {
      fault.textContent = error.message;
    }
    submit.disabled = false;
  }

  const form = html("form", { class: "buttons", onsubmit }, fields.fields, submit);
  const caption = html("p", { class: "caption" }, "With the same corrections, and without solving. Zooming fills in the region. The verdict and the targets stay those of the solve.");
  return { aim: fields.fill, card: card("Another region, pitch or taper", afterwards, form, fault, caption) };
}
