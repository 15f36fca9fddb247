// The shift kernels: their mean, or one row at a time.

import { jobPath, request, requestBytes } from "./api.js";
import { actionButton, card, html, svg } from "./dom.js";
import { heatmap } from "./heatmap.js";
import { largest, project, readMagnitudes } from "./npy.js";
import { AXIS_NAMES, responsivePlot } from "./plot.js";
import { unitFor } from "./words.js";

const UNASKED_BYTES = 50e6;

function kernelsView({ shape: [rowCount, ...shape], values }, pixelM) {
  const size = values.length / rowCount;
  const ofRow = (row) => project({ shape, values: values.subarray(row * size, (row + 1) * size) }, [0, 1]);
  const [rows, columns] = shape.slice(-2);
  const mean = new Float64Array(size);
  values.forEach((weight, i) => (mean[i % size] += weight / rowCount));
  const ofAll = project({ shape, values: mean }, [0, 1]);
  const [unit, perMetre] = unitFor((pixelM * columns) / 2);
  const [across, up] = [columns, rows].map((pixels, axis) => ({
    range: [-1, 1].map((side) => (side * pixels * pixelM * perMetre) / 2),
    label: `${AXIS_NAMES[axis]} shift (${unit})`,
  }));

  const slider = html("input", { type: "range", min: -1, max: rowCount - 1, value: -1, "aria-label": "Row" });
  const shown = html("output", {}, "Mean");
  const plot = responsivePlot((width) => {
    const plane = slider.valueAsNumber < 0 ? ofAll : ofRow(slider.valueAsNumber);
    const scale = { range: [0, largest(plane.values) || 1], label: "weight", of: (weight) => weight };
    const { drawing, box, toX, toY } = heatmap({ plane, scale, width, height: 290, across, up, title: "Shift kernels" });
    drawing.append(svg("path", { class: "centre", d: `M${box.x} ${toY(0)}h${box.width}M${toX(0)} ${box.y}v${box.height}` }));
    return drawing;
  });
  slider.addEventListener("input", () => {
    shown.value = slider.valueAsNumber < 0 ? "Mean" : `Row ${slider.value}`;
    plot.redraw();
  });
  const caption = `Each row's shift of the image${shape.length === 3 ? ", seen along z" : ""}.`;
  return card("Kernels", html("label", {}, shown, slider), plot, html("p", { class: "caption" }, caption));
}

export async function kernelsCard(job, result) {
  const path = `${jobPath(job.id)}/kernels`;
  const loaded = async () => kernelsView(readMagnitudes(await requestBytes(path)), result.grid.pixel_m);
  const size = request(path, { method: "HEAD", read: (response) => Number(response.headers.get("Content-Length")) });
  const bytes = await size.catch(() => 0); // a refusal of HEAD has no body, so GET is asked for its cause
  if (bytes <= UNASKED_BYTES) return loaded();

  const load = async () => offer.replaceWith(await loaded());
  const offer = card("Kernels", [], actionButton(`Load ${Math.round(bytes / 1e6)} MB of kernels`, load));
  return offer;
}
