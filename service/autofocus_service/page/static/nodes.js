// What a result says of each node: whether it is in focus, how far it stands from its survey, and its clock.

import { card, html } from "./dom.js";
import { figure, length } from "./words.js";

const STATES = {
  locked: ["Locked", "good"],
  moved: ["Moved, and found again", "doubt"],
  lost: ["Not in focus", "bad"],
  silent: ["Silent", "bad"],
};

/** One node's box. A line that is false or null is left out. */
export function nodeTile(node, [state, tone], lines) {
  const captions = lines.map((line) => (line ? html("p", { class: "caption" }, line) : null));
  return html("li", { class: tone }, html("b", {}, "Node ", html("bdi", {}, node)), html("p", { class: "state" }, state), captions);
}

const size = (values) => Math.hypot(...[values].flat());

export function nodesCard({ nodes }) {
  const tile = (node) =>
    nodeTile(node.id, STATES[node.status] ?? [node.status, "idle"], [
      node.move_m && `${length(size(node.move_m))} from its survey${node.position_sd_m ? `, ± ${length(size(node.position_sd_m))}` : ""}`,
      node.clock_s && `Clock ${figure(node.clock_s * 1e9)} ns${node.clock_sd_s ? ` ± ${figure(node.clock_sd_s * 1e9, 2)}` : ""}`,
      Number.isFinite(node.coherence) && `Coherence ${figure(node.coherence, 2)}`,
    ]);
  return Boolean(nodes) && card("Nodes", [], html("ul", { class: "nodes" }, nodes.map(tile)));
}
