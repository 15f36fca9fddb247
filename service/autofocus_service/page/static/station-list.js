// The stations in the side bar.

import { requestJson } from "./api.js";
import { byId, html, refill } from "./dom.js";
import { count } from "./words.js";

export const selectedStation = () => location.hash.match(/^#station\/(\w+)$/)?.[1] ?? "";

export const titleOfStation = (station) => station.name || `Station ${station.id.slice(0, 8)}`;

export function markStation() {
  for (const link of byId("stations").querySelectorAll("a")) link.setAttribute("aria-current", link.hash === location.hash);
}

function healthOf({ nodes }) {
  const [silent, sending] = ["silent", "sending"].map((wanted) => nodes.filter(({ state }) => state === wanted).length);
  if (!sending) return silent ? ["Silent", "bad"] : ["Not heard yet", "idle"];
  return silent ? [`${count(silent, "node")} silent`, "doubt"] : ["Live", "good"];
}

const stateLabel = ([text, tone]) => html("span", { class: `state ${tone}` }, text);

export function listStations(stations) {
  const entry = (station) => html("a", { href: `#station/${station.id}` }, html("span", { class: "name" }, titleOfStation(station)), stateLabel(healthOf(station)));
  byId("stations").hidden = stations.length === 0;
  refill(byId("stations"), ...stations.map((station) => html("li", {}, entry(station))));
  markStation();
}

/** While the service does not answer. */
export const doubtStations = () => byId("stations").querySelectorAll(".state").forEach((label) => label.replaceWith(stateLabel(["Unknown", "idle"])));

export const refreshStations = async () => listStations((await requestJson("v1/stations")).stations);
