// The live list of jobs in the side bar.

import { requestJson } from "./api.js";
import { byId, html } from "./dom.js";
import { currentTurn } from "./key.js";
import { moment, percent, stateOf, titleOf } from "./words.js";

const PAGE_SIZE = 50;

let pagesShown = 1;
let latestCall = 0;

export const selectedId = () => location.hash.match(/^#(\w+)$/)?.[1] ?? "";

export const showOlder = () => pagesShown++;

/** The list's parameters. Each choice of the menu holds its own, as the API spells them. */
function filters() {
  const query = new URLSearchParams(byId("state").value);
  if (byId("search").value.trim()) query.set("search", byId("search").value.trim());
  return query;
}

/** In the address, so that they outlast a reload and can be bookmarked. */
const writeFilters = () => history.replaceState({ turn: currentTurn() }, "", Object.assign(new URL(location), { search: filters() }));

export function keepFilters() {
  pagesShown = 1;
  writeFilters();
}

/** From the address, unless another key's user left it in the tab's history. */
export function restoreFilters() {
  const isOurs = (history.state?.turn ?? currentTurn()) === currentTurn();
  const query = new URLSearchParams(isOurs ? location.search : "");
  const isAsked = ({ value }) => [...new URLSearchParams(value)].every(([name, wanted]) => query.get(name) === wanted);
  byId("search").value = query.get("search") ?? "";
  byId("state").value = [...byId("state").options].findLast(isAsked).value;
  writeFilters();
}

function entryContent(job) {
  const [state, tone] = stateOf(job);
  return [
    html("span", { class: "name", title: titleOf(job) }, titleOf(job)),
    html("span", { class: `state ${tone}` }, job.focus_estimate === null ? state : `${state}, ${percent(job.focus_estimate)}`),
    html("span", { class: "muted" }, moment(job.created_at)),
    job.status === "running" ? html("progress", { value: job.progress.fraction, "aria-label": "Progress" }) : "",
  ];
}

/** Entries stay in place from one refresh to the next, so that the keyboard's focus and a click survive it. */
function render(jobs) {
  const list = byId("jobs");
  const wanted = new Set(jobs.map((job) => job.id));
  [...list.children].filter((entry) => !wanted.has(entry.dataset.id)).forEach((entry) => entry.remove());
  jobs.forEach((job, index) => {
    if (list.children[index]?.dataset.id !== job.id) {
      list.insertBefore(html("li", { "data-id": job.id }, html("a", { href: `#${job.id}` })), list.children[index] ?? null);
    }
    const entry = list.children[index];
    if (entry.dataset.state !== stateOf(job)[0]) entry.firstChild.replaceChildren(...entryContent(job));
    entry.dataset.state = stateOf(job)[0];
  });
  [...list.children].slice(jobs.length).forEach((entry) => entry.remove());
  markSelected();
}

const links = () => [...byId("jobs").querySelectorAll("a")];

/** The list is one stop for the Tab key, however long it is. The arrow keys move within it. */
export function markSelected() {
  const all = links();
  const selected = all.find((link) => link.parentNode.dataset.id === selectedId());
  const stop = all.find((link) => link === document.activeElement) ?? selected ?? all[0];
  for (const link of all) {
    link.setAttribute("aria-current", link === selected);
    link.tabIndex = link === stop ? 0 : -1;
  }
}

export function moveInList(event) {
  const all = links();
  const place = all.indexOf(event.target);
  const next = all[{ ArrowUp: place - 1, ArrowDown: place + 1, Home: 0, End: all.length - 1 }[event.key]];
  if (!next) return;
  event.preventDefault();
  next.focus();
  markSelected();
}

export const clearList = () => render([]);

/** Fetch and show the jobs that match the filters, and return them. */
export async function refreshList() {
  const call = ++latestCall;
  const query = filters();
  const emptyText = String(query) ? "No job matches." : "No jobs yet.";
  query.set("limit", PAGE_SIZE);
  const jobs = [];
  let cursor = null;
  for (let page = 0; page === 0 || (page < pagesShown && cursor); page++) {
    if (cursor) query.set("cursor", cursor);
    const answer = await requestJson(`v1/jobs?${query}`).catch((error) => {
      if (error.status !== 422) throw error;
      return { jobs: [] }; // a filter that no job could match
    });
    jobs.push(...answer.jobs);
    cursor = answer.next_cursor;
  }
  if (call === latestCall) {
    render(jobs);
    byId("older").hidden = !cursor;
    byId("no-jobs").hidden = jobs.length > 0;
    byId("no-jobs").textContent = emptyText;
  }
  return jobs;
}
