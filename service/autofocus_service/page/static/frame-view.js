// A station's latest frame. Each is drawn into the last one's cards, so zoom, menus and the keyboard's focus stay.

import { antennasCard, moves } from "./antennas.js";
import { jobPath, requestJson } from "./api.js";
import { card, html, refill } from "./dom.js";
import { fetchImages, imagesCard, liveImages } from "./images.js";
import { statement } from "./job-view.js";
import { fetchResult, targetsCard, verdictCard } from "./result-view.js";
import { moment, stateOf } from "./words.js";

/** `.node` to show, `.load(latest)`, which gives a function that draws that frame, and `.frame` and `.result` as drawn. */
export function frameView() {
  const [head, targets, dropped] = [html("div", { class: "result" }), html("div", { class: "result" }), html("div")];
  const [images, antennas] = [imagesCard(), antennasCard()];
  const plots = html("div", { class: "result", hidden: true }, images.card, dropped, html("div", { class: "cards" }, targets, antennas.card));
  head.append(statement("idle", "No frame to show", "The latest frame appears here once it is solved, and until it expires."));

  async function loadImages(job, result, isWhole) {
    const loaded = isWhole ? await fetchImages(job, result.grid) : liveImages(job, result.grid);
    await images.prepare(loaded);
    return loaded;
  }

  /** A frame that is held is loaded whole, since the service may drop its images while it is looked at. */
  async function load({ frame, job_id: id }, { isHeld, keepsImages }) {
    const job = await requestJson(jobPath(id));
    const result = job.status === "succeeded" ? await fetchResult(job) : null;
    let cause = "";
    const loaded = result && (await loadImages(job, result, isHeld).catch((error) => {
      const isOvertaken = keepsImages && view.frame;
      if (error.code !== "images_dropped" || isOvertaken) throw error;
      cause = error.message;
    }));

    return () => {
      const link = html("a", { href: `#${id}` }, `Frame ${frame}`);
      const facts = html("p", { class: "facts" }, link, html("span", {}, `Ended ${moment(job.finished_at)}`), html("span", {}, "Open it for its kernels and downloads"));
      Object.assign(view, { frame: { frame, job_id: id }, result });
      plots.hidden = !result;
      if (!result) return refill(head, facts, statement("bad", stateOf(job)[0], job.error?.message ?? ""));
      const moved = moves(result);
      refill(head, facts, verdictCard(job, result, moved, loaded));
      refill(targets, targetsCard(result));
      refill(dropped, card("Image", [], html("p", { class: "caption" }, cause)));
      [images.card.hidden, dropped.hidden] = [!loaded, Boolean(loaded)];
      if (loaded) images.show(result, loaded);
      antennas.show(result, moved);
    };
  }

  const view = { node: html("div", { class: "result" }, head, plots), load, frame: null, result: null };
  return view;
}
