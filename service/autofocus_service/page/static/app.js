// Wires the page together. The address's fragment names the job that is shown, and its query the list's filters.

import { pause, request, requestJson } from "./api.js";
import { byId, notice } from "./dom.js";
import { followEvents, nextChange } from "./events.js";
import { clearList, keepFilters, markSelected, moveInList, refreshList, restoreFilters, selectedId, showOlder } from "./job-list.js";
import { showJob } from "./job-view.js";
import { forgetKey } from "./key.js";
import { doubtStations, listStations, markStation, refreshStations, selectedStation } from "./station-list.js";
import { showStation } from "./station-view.js";
import { submit } from "./sending.js";
import { UPLOADS } from "./uploading.js";

const LEAST_PAUSE_MS = 250;
const BUSY_POLL_MS = 700;
const IDLE_POLL_MS = 3000;

function showHealth(tone, text) {
  byId("health").className = `state ${tone}`;
  byId("health").textContent = text;
}

/** Refresh the list and the service's health. Returns the jobs, or null if they cannot be had. */
async function refresh() {
  try {
    const [jobs] = await Promise.all([refreshList(), refreshStations()]);
    const ready = await requestJson("readyz").catch(() => false);
    showHealth(ready ? "good" : "doubt", ready ? "Ready" : "Not ready to solve");
    return jobs;
  } catch (error) {
    showHealth("bad", error.status ? `Service error ${error.status}` : "No connection");
    doubtStations();
    return null;
  }
}

/** Events tell of each change of status. Progress, deletions and the service's health must be asked for. */
async function keepFresh() {
  for (;;) {
    const changed = nextChange(() => true, IDLE_POLL_MS);
    const jobs = document.hidden ? null : await refresh();
    const isBusy = !jobs || jobs.some((job) => job.status === "running");
    await Promise.all([pause(LEAST_PAUSE_MS), isBusy ? Promise.race([changed, pause(BUSY_POLL_MS)]) : changed]);
  }
}

let shownFragment = null;

/** On a narrow screen the job stands below the list. */
function scrollToSelected() {
  const main = document.querySelector("main");
  if (main.offsetTop > 0) main.scrollIntoView();
}

function showSelected() {
  const fragment = (shownFragment = location.hash);
  byId("welcome").hidden = Boolean(selectedId() || selectedStation());
  byId("skip").hidden = !selectedId();
  markSelected();
  markStation();
  const onDeleted = () => {
    if (location.hash === fragment) location.replace("#");
    refresh();
  };
  showJob(selectedId(), { onChange: refresh, onDeleted });
  showStation(selectedStation(), { onDeleted });
  if (byId("welcome").hidden) scrollToSelected();
}

async function send(title, name, fetchFile) {
  const sending = notice("busy", title, "Sending");
  try {
    const job = await submit(await fetchFile(), name, sending.say);
    if (job) location.hash = job.id;
  } catch (error) {
    notice("bad", title, error.message);
  } finally {
    sending.remove();
  }
}

async function sendFiles(files) {
  // A job's name may not hold control characters, nor be as long as a file's.
  const nameOf = (file) => [...file.name.replace(/\p{Cc}/gu, " ")].slice(0, 200).join("");
  for (const file of files) await send(file.name, nameOf(file), () => file);
}

byId("endings").textContent = UPLOADS.map(({ endings }) => endings[0]).join(" ");
byId("example").addEventListener("click", () => send("Example", "", () => request("page/example.npz")));
for (const button of document.querySelectorAll("[data-example]")) {
  button.addEventListener("click", () => send("Example", "", () => request(`page/example.npz?layout=${button.dataset.example}`)));
}
byId("more-examples").addEventListener("click", () => setTimeout(scrollToSelected));
byId("choose").addEventListener("click", () => byId("files").click());
byId("files").addEventListener("change", (event) => {
  sendFiles([...event.target.files]);
  event.target.value = ""; // so that the same file can be chosen again
});

// The whole window takes a drop: a near miss would otherwise make the browser leave for the file.
addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dragging"));
addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  sendFiles([...event.dataTransfer.files]);
});

byId("filters").addEventListener("submit", (event) => event.preventDefault());
byId("filters").addEventListener("input", () => {
  keepFilters();
  refresh();
});
byId("older").addEventListener("click", () => {
  showOlder();
  refresh();
});
byId("forget-key").addEventListener("click", forgetKey);
byId("jobs").addEventListener("keydown", moveInList);
byId("skip").addEventListener("click", () => byId("job").focus());
addEventListener("hashchange", () => location.hash !== shownFragment && showSelected());
// Between entries of the history whose filters differ too, a browser fires no `hashchange`.
addEventListener("popstate", () => {
  restoreFilters();
  refresh();
  if (location.hash !== shownFragment) showSelected();
});
document.querySelector("aside").addEventListener("click", ({ target }) => {
  if (target.closest("a[href^='#']")?.hash === location.hash) scrollToSelected();
});
addEventListener("keywanted", () => {
  clearList();
  listStations([]);
  showSelected();
  showHealth("idle", "Needs a key");
});

history.scrollRestoration = "manual";
restoreFilters();
showSelected();
keepFresh();
followEvents();
