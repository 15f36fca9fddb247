// Saving a job's files. What holds an image is saved as that image is shown.

import { PATIENCE_MS, download, jobPath } from "./api.js";
import { actionButton, card, html } from "./dom.js";
import { FORMATS } from "./formats.js";
import { uploadFormatOf } from "./uploading.js";

export const REIMAGING_PATIENCE_MS = 300_000;

const LABELS = { npz: "Whole result", csv: "Corrected positions", mat: "Result for MATLAB", json: "Result as JSON", targets: "Targets" };
const WITHOUT_IMAGES = { csv: "positions.csv", targets: "targets.csv", geojson: "result.geojson" };
const LED_BY_ONE_IMAGE = ["tif", "vti", "vtk"];

/** Only letters and digits of a user's name go into a file name. */
function stemOf(job) {
  const name = job.name ?? "";
  const bare = uploadFormatOf(name) ? name.slice(0, name.lastIndexOf(".")) : name;
  return bare.match(/[\p{L}\p{N}]+/gu)?.join("-").slice(0, 60) ?? job.id.slice(0, 8);
}

// A file is `{label, ending, route, query}`. With `ofShown`, it follows the image on screen and takes those of its parameters.
export const INPUT_FILE = { label: "The job as sent", ending: "job.npz", route: "input" };

export function resultFile(format) {
  const label = LABELS[format] ?? FORMATS.find(({ name }) => name === format).title;
  const file = { label, ending: WITHOUT_IMAGES[format] ?? `result.${format}`, route: "result", query: { format } };
  if (format in WITHOUT_IMAGES) return file;
  return LED_BY_ONE_IMAGE.includes(format) ? { ...file, route: "image", ofShown: ["kind"] } : { ...file, ofShown: [] };
}

export const pictureFile = (format) => ({ label: "Picture", ending: `image.${format}`, route: "image", query: { format }, ofShown: ["kind", "range_db"] });

export function filesOf(result) {
  const named = (role) => FORMATS.filter(({ roles, is_map }) => roles.includes(role) && (result.transmitters_wgs84 || !is_map)).map(({ name }) => name);
  return [
    ...named("result").map(resultFile),
    { label: "Image", ending: "image.npy", route: "image", ofShown: ["kind"] },
    ...named("picture").map(pictureFile),
    ...(Number.isFinite(result.coherence) ? ["Coherence", "Interferogram"] : []).map((label) => {
      const [kind, format] = [label.toLowerCase(), result.transmitters_wgs84 ? "tif" : "npy"];
      return { label, ending: `${kind}.${format}`, route: "image", query: { kind, format } };
    }),
    { label: "Kernels", ending: "kernels.npy", route: "kernels" },
    INPUT_FILE,
  ];
}

/** `shown` is the `{kind, range_db}` of the image on screen, and its `region` if it was imaged again. */
export function save(job, { ending, route, query, ofShown }, shown) {
  const region = ofShown && shown?.region;
  const parameters = new URLSearchParams({ ...query, ...region });
  for (const name of ofShown ?? []) parameters.set(name, shown[name]);
  const path = `${jobPath(job.id)}/${region ? "reimage" : route}?${parameters}`;
  return download(path, `${stemOf(job)}.${region ? "reimaged." : ""}${ending}`, region ? REIMAGING_PATIENCE_MS : PATIENCE_MS);
}

/** `whatIsShown()` is asked at each click. */
export function downloadsCard(job, files, whatIsShown = () => null, caption = null) {
  const button = (file) => actionButton(file.label, () => save(job, file, whatIsShown()), html("span", {}, `.${file.ending.split(".").at(-1)}`));
  return card("Downloads", [], html("div", { class: "downloads" }, files.map(button)), caption);
}
