// The backprojections again, on another region, pitch or taper.

import { download, jobPath, request } from "./api.js";
import { actionButton, card, html } from "./dom.js";
import { readMagnitudes } from "./npy.js";
import { regionForm } from "./region-form.js";
import { wholeImage } from "./tiles.js";

const REIMAGING_PATIENCE_MS = 300_000;

async function fetchAgain(path, kind) {
  const read = async (response) => {
    const grid = JSON.parse(response.headers.get("Autofocus-Grid"));
    return [wholeImage(readMagnitudes(await response.arrayBuffer()), grid), grid];
  };
  return request(`${path}&kind=${kind}`, { read, patienceMs: REIMAGING_PATIENCE_MS });
}

/** `show(images, grid)` draws new images, and `show()` the solved ones. `.aim(ranges)` fills in the region. */
export function reimagingCard(job, stem, show) {
  const region = regionForm();
  const fault = html("p", { class: "fault", role: "alert" });
  const submit = html("button", {}, "Image again");
  const afterwards = html("span", { class: "buttons" });

  function offer(path) {
    const save = (label, format) => actionButton(label, () => download(`${path}&format=${format}`, `${stem}.reimaged.${format}`, REIMAGING_PATIENCE_MS));
    const back = () => {
      afterwards.replaceChildren();
      show();
    };
    afterwards.replaceChildren(save("Save as .npz", "npz"), save("Save as .png", "png"), html("button", { onclick: back }, "As solved"));
  }

  async function onsubmit(event) {
    event.preventDefault();
    fault.textContent = "";
    submit.disabled = true;
    try {
      const path = `${jobPath(job.id)}/reimage?${new URLSearchParams(region.query())}`;
      const [before] = await fetchAgain(path, "before");
      const [backprojection, grid] = await fetchAgain(path, "backprojection");
      show({ before, backprojection }, grid);
      offer(path);
    } catch (error) {
      fault.textContent = error.message;
    }
    submit.disabled = false;
  }

  const form = html("form", { class: "buttons", onsubmit }, region.fields, submit);
  const caption = html("p", { class: "caption" }, "With the same corrections, and without solving. Zooming fills in the region. The verdict and the targets stay those of the solve.");
  return { aim: region.fill, card: card("Another region, pitch or taper", afterwards, form, fault, caption) };
}
