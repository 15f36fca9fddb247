// A station, live: each node's health, and the latest frame.

import { jobPath, pause, request, requestJson } from "./api.js";
import { actionButton, byId, card, html } from "./dom.js";
import { nextChange } from "./events.js";
import { jobBody, loading, statement } from "./job-view.js";
import { nodeTile } from "./nodes.js";
import { titleOfStation } from "./station-list.js";
import { count, figure, moment } from "./words.js";

const LEAST_PAUSE_MS = 250;
const POLL_MS = 2000; // a part that has come is no event

const stationPath = (id) => `v1/stations/${encodeURIComponent(id)}`;

function about(station) {
  const facts = [
    `A frame waits ${figure(station.deadline_s)} s for its nodes`,
    `Frames are kept for ${figure(station.keep_s, 6)} s, the newest ${station.keep_images} with images`,
    `${count(station.waiting_frames, "frame")} waiting`,
  ].map((fact) => html("span", {}, fact));
  const labels = Object.entries(station.labels).map(([key, value]) => html("bdi", { class: "label" }, `${key}=${value}`));
  return [html("h2", {}, titleOfStation(station)), html("p", { class: "facts" }, facts, html("code", {}, station.id), labels)];
}

function healthOf(node, station) {
  if (node.last_frame === null) return station.recent_frames ? ["Silent", "bad"] : ["Not heard yet", "idle"];
  if (station.latest && node.last_frame < station.latest.frame) return ["Silent", "bad"];
  return node.missed_frames ? ["Misses frames", "doubt"] : ["Sending", "good"];
}

function partsCard(station) {
  const tile = (node) =>
    nodeTile(node.node, healthOf(node, station), [
      node.last_frame !== null && `Frame ${node.last_frame} at ${moment(node.last_heard_at)}`,
      `Missed ${node.missed_frames} of the last ${count(station.recent_frames, "frame")}`,
    ]);
  return card("What the nodes send", [], html("ul", { class: "nodes" }, station.nodes.map(tile)));
}

/** Built whole before it is shown, so that the picture never blinks. Null if its job has just expired or been deleted. */
async function frameView({ frame, job_id: id }) {
  try {
    const job = await requestJson(jobPath(id));
    const facts = html("p", { class: "facts" }, html("a", { href: `#${id}` }, `Frame ${frame}`), html("span", {}, `Ended ${moment(job.finished_at)}`));
    return [facts, await jobBody(job)];
  } catch (error) {
    if (error.status === 404 || error.status === 410) return null;
    throw error;
  }
}

let latestCall = 0;

/** Show the station until another is asked for; none, if `id` is empty. */
export async function showStation(id, { onDeleted }) {
  const call = ++latestCall;
  const view = byId("station");
  const holds = html("input", { type: "checkbox" });
  const remove = actionButton("Delete", async () => {
    if (!confirm("Delete this station? Its frames stay until they expire.")) return;
    await request(stationPath(id), { method: "DELETE" });
    onDeleted();
  });
  const [words, trouble, nodes] = [html("div"), html("div", { hidden: true }), html("div")];
  const frame = html("div", { class: "result" }, statement("idle", "No frame yet", "The latest frame appears here once it is solved."));
  const head = html("div", { class: "heading" }, words, html("div", { class: "buttons actions" }, html("label", {}, holds, " Hold this frame"), remove));
  view.hidden = !id;
  view.replaceChildren(loading());
  let shownJob = null;

  while (id && call === latestCall) {
    const changed = nextChange((job) => job.station === id && job.finished_at, POLL_MS);
    try {
      const station = await requestJson(stationPath(id));
      if (call !== latestCall) return;
      words.replaceChildren(...about(station));
      nodes.replaceChildren(partsCard(station));
      trouble.hidden = true;
      if (!head.isConnected) view.replaceChildren(head, trouble, nodes, frame);
      if (station.latest && station.latest.job_id !== shownJob && !(holds.checked && shownJob)) {
        const content = await frameView(station.latest);
        if (content && !(holds.checked && shownJob)) {
          frame.replaceChildren(...content);
          shownJob = station.latest.job_id;
        }
      }
    } catch (error) {
      if (call !== latestCall) return;
      if (error.status > 0 && error.status < 500) return view.replaceChildren(statement("bad", "This station cannot be shown", error.message));
      trouble.hidden = false;
      trouble.replaceChildren(statement("doubt", "Not live: trying again", error.message));
      if (!head.isConnected) view.replaceChildren(trouble);
    }
    await Promise.all([changed, pause(LEAST_PAUSE_MS)]);
    while (document.hidden) await pause(POLL_MS);
  }
}
