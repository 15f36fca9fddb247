// A station, live: each node's health, and the latest frame.

import { passes, pause, request, requestJson } from "./api.js";
import { actionButton, byId, html, refill } from "./dom.js";
import { nextChange } from "./events.js";
import { frameView } from "./frame-view.js";
import { loading, statement } from "./job-view.js";
import { liveNodesCard } from "./nodes.js";
import { titleOfStation } from "./station-list.js";
import { count, figure } from "./words.js";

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
  const warnings = html("ul", { class: "warnings" }, station.warnings.map((warning) => html("li", {}, warning)));
  return [html("h2", {}, titleOfStation(station)), html("p", { class: "facts" }, facts, html("code", {}, station.id), labels), warnings];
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
  const [words, trouble, nodes, frames] = [html("div"), html("div", { class: "trouble", hidden: true }), html("div"), frameView()];
  const head = html("div", { class: "heading" }, words, html("div", { class: "buttons actions" }, html("label", {}, holds, " Hold this frame"), remove));
  view.hidden = !id;
  view.replaceChildren(loading());
  const isHeld = () => holds.checked && frames.frame !== null;
  let wholeJob = null;

  async function advance(station) {
    const wasHeld = isHeld();
    const wanted = wasHeld ? frames.frame : station.latest;
    if (!wanted || wanted.job_id === (wasHeld ? wholeJob : frames.frame?.job_id)) return;
    const draw = await frames.load(wanted, { isHeld: wasHeld, keepsImages: station.keep_images > 0 }).catch((error) => {
      if (error.status !== 404 && error.status !== 410) throw error; // else it has just expired or been deleted
    });
    wholeJob = wasHeld ? wanted.job_id : null;
    if (wasHeld === isHeld()) draw?.();
  }

  while (id && call === latestCall) {
    const toggled = new Promise((resolve) => (holds.onchange = resolve));
    const changed = nextChange((job) => job.station === id && job.finished_at, POLL_MS);
    try {
      const station = await requestJson(stationPath(id));
      if (call !== latestCall) return;
      const showNodes = () => refill(nodes, liveNodesCard(station, frames.frame, frames.result, isHeld()));
      refill(words, ...about(station));
      if (!head.isConnected) view.replaceChildren(head, trouble, nodes, frames.node);
      await advance(station).finally(showNodes);
      trouble.hidden = true;
    } catch (error) {
      if (call !== latestCall) return;
      if (!passes(error)) return view.replaceChildren(statement("bad", "This station cannot be shown", error.message));
      trouble.hidden = false;
      trouble.replaceChildren(statement("doubt", "Not live: trying again", error.message));
      if (!head.isConnected) view.replaceChildren(trouble);
    }
    await Promise.all([Promise.race([changed, toggled]), pause(LEAST_PAUSE_MS)]);
    while (document.hidden) await pause(POLL_MS);
  }
}
