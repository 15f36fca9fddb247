// Each node's one box: whether it sends, whether it is in focus, how far it stands from its survey, and its clock.

import { card, html } from "./dom.js";
import { count, figure, length, moment } from "./words.js";

const FOCUS = {
  locked: ["Locked", "good"],
  moved: ["Moved, and found again", "doubt"],
  lost: ["Not in focus", "bad"],
  silent: ["No echoes", "bad"],
};
const SENDING = { sending: ["Sending", "good"], silent: ["Silent", "bad"], unheard: ["Not heard yet", "idle"] };

/** A line that is false or null is left out. */
function tile(node, [state, tone], lines) {
  const captions = lines.map((line) => (line ? html("p", { class: "caption" }, line) : null));
  return html("li", { class: tone }, html("b", {}, "Node ", html("bdi", {}, node)), html("p", { class: "state" }, state), captions);
}

const size = (values) => Math.hypot(...[values].flat());

const focusOf = ({ status }) => FOCUS[status] ?? [status, "idle"];

const findings = (node) => [
  node.move_m && `${length(size(node.move_m))} from its survey${node.position_sd_m ? `, ± ${length(size(node.position_sd_m))}` : ""}`,
  node.clock_s && `Clock ${figure(node.clock_s * 1e9)} ns${node.clock_sd_s ? ` ± ${figure(node.clock_sd_s * 1e9, 2)}` : ""}`,
  Number.isFinite(node.coherence) && `Coherence ${figure(node.coherence, 2)}`,
];

const cardOf = (tiles) => card("Nodes", [], html("ul", { class: "nodes" }, tiles));

/** As one result found them. */
export const nodesCard = ({ nodes }) => Boolean(nodes) && cardOf(nodes.map((node) => tile(node.id, focusOf(node), findings(node))));

/** As they are now. `result` is that of the frame on screen, which speaks for a node only while it sends and that frame is the latest. */
export function liveNodesCard(station, frame, result, isHeld) {
  const liveTile = (node) => {
    const found = node.state === "sending" && !isHeld && result?.nodes?.find(({ id }) => id === node.node);
    const isBack = found?.status === "silent" && node.last_frame > frame.frame;
    const speaks = found && !isBack;
    return tile(node.node, speaks ? focusOf(found) : SENDING[node.state], [
      node.last_move && html("a", { class: "knock", href: `#${node.last_move.job_id}` }, `Moved in frame ${node.last_move.frame}, at ${moment(node.last_move.at)}`),
      node.last_heard_at && `Last sent ${node.last_frame === null ? "" : `frame ${node.last_frame}, `}at ${moment(node.last_heard_at)}`,
      node.missed_frames > 0 && `Missed ${node.missed_frames} of the last ${count(station.recent_frames, "frame")}`,
      ...(speaks && found.status !== "silent" ? findings(found) : []),
    ]);
  };
  return cardOf(station.nodes.map(liveTile));
}
