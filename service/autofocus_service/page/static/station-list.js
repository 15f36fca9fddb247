// The stations in the side bar.

import { requestJson } from "./api.js";
import { byId, html } from "./dom.js";

export const selectedStation = () => location.hash.match(/^#station\/(\w+)$/)?.[1] ?? "";

export const titleOfStation = (station) => station.name || `Station ${station.id.slice(0, 8)}`;

export function markStation() {
  for (const link of byId("stations").querySelectorAll("a")) link.setAttribute("aria-current", link.hash === location.hash);
}

/** Entries are made again only when the stations change, so that the keyboard's focus survives a refresh. */
export function listStations(stations) {
  const list = byId("stations");
  const ids = stations.map(({ id }) => id).join();
  if (list.dataset.ids === ids) return;
  list.dataset.ids = ids;
  list.hidden = !ids;
  const entry = (station) => html("a", { href: `#station/${station.id}` }, html("span", { class: "name" }, titleOfStation(station)), html("span", { class: "muted" }, "Live"));
  list.replaceChildren(...stations.map((station) => html("li", {}, entry(station))));
  markStation();
}

export const refreshStations = async () => listStations((await requestJson("v1/stations")).stations);
