// The job that is shown. It is followed after its end too, since it may be deleted elsewhere, or expire.

import { jobPath, passes, pause, request, requestJson } from "./api.js";
import { actionButton, byId, html } from "./dom.js";
import { INPUT_FILE, downloadsCard } from "./downloads.js";
import { nextChange } from "./events.js";
import { resultView } from "./result-view.js";
import { figure, isFinished, moment, roughly, stateOf, titleOf } from "./words.js";

const POLL_MS = 250;
const SLOW_POLL_MS = 2000;

export const loading = () => html("p", { class: "muted" }, "Loading");

export function statement(tone, title, text, ...more) {
  return html("section", { class: `card verdict ${tone}`, "aria-label": "State" }, html("h3", {}, title), html("p", {}, text), ...more);
}

function about(job) {
  const seconds = job.started_at && job.finished_at && (new Date(job.finished_at) - new Date(job.started_at)) / 1000;
  const facts = [
    `Method ${job.method}`,
    `Sent ${moment(job.created_at)}`,
    job.priority !== 0 && `Priority ${job.priority}`,
    job.status === "succeeded" && `Solved in ${figure(seconds, 2)} s`,
    job.station && html("a", { href: `#station/${job.station}` }, "Its station"),
    job.calibration && html("a", { href: `#${job.calibration}` }, "Its calibration"),
    job.attempts > 1 && `Attempt ${job.attempts}`,
    job.expires_at && `Kept until ${moment(job.expires_at)}`,
  ].map((fact) => fact && html("span", {}, fact));
  const labels = Object.entries(job.labels).map(([key, value]) => html("bdi", { class: "label" }, `${key}=${value}`));
  return [html("h2", {}, titleOf(job)), html("p", { class: "facts" }, facts, html("code", {}, job.id), labels)];
}

/** Each button keeps its place whatever becomes of the job, so a late click on Cancel never lands on Delete. */
function heading(id, onDeleted) {
  const cancel = actionButton("Cancel", () => request(`${jobPath(id)}/cancel`, { method: "POST" }));
  const remove = actionButton("Delete", async () => {
    if (!confirm("Delete this job, with its input and result, from the service?")) return;
    await request(jobPath(id), { method: "DELETE" });
    onDeleted();
  });
  const words = html("div");
  const node = html("div", { class: "heading" }, words, html("div", { class: "buttons actions" }, cancel, remove));
  node.describe = (job) => {
    words.replaceChildren(...about(job));
    cancel.classList.toggle("spent", isFinished(job));
  };
  return node;
}

async function jobBody(job) {
  const [state, tone] = stateOf(job);
  if (job.status === "succeeded") {
    return resultView(job).catch((error) => {
      if (error.status !== 410) throw error;
      return html("div", { class: "result" }, statement("bad", "The result is gone", error.message), downloadsCard(job, [INPUT_FILE]));
    });
  }
  if (isFinished(job)) {
    const cause = job.error?.message ?? "The job was stopped before it ended.";
    return html("div", { class: "result" }, statement(tone, state, cause), downloadsCard(job, [INPUT_FILE]));
  }
  const left = job.progress.left_s === null ? "" : `, about ${roughly(job.progress.left_s)} left`;
  const stage = job.progress.stage === "queued" ? "Waiting for a worker." : job.progress.stage + left;
  return statement(tone, state, stage, html("progress", { value: job.progress.fraction, "aria-label": "Progress" }));
}

let latestCall = 0;

/** Show the job until another is asked for; none, if `id` is empty. `onChange` hears of each change of status. */
export async function showJob(id, { onChange, onDeleted }) {
  const call = ++latestCall;
  const view = byId("job");
  const head = heading(id, onDeleted);
  view.hidden = !id;
  view.replaceChildren(loading());
  let shownStatus = null;
  let isFinal = false;

  while (id && call === latestCall) {
    try {
      const changed = nextChange((other) => other.id === id, SLOW_POLL_MS);
      const job = await requestJson(jobPath(id));
      if (call !== latestCall) return;
      if (job.status !== shownStatus) {
        head.describe(job);
        if (head.isConnected) view.lastChild.replaceWith(loading());
        else view.replaceChildren(head, loading());
        [shownStatus, isFinal] = [job.status, false];
        onChange();
      }
      if (!isFinal) {
        const content = await jobBody(job);
        if (call !== latestCall) return;
        view.lastChild.replaceWith(content);
        isFinal = isFinished(job);
      }
      await (job.status === "running" ? Promise.race([changed, pause(POLL_MS)]) : changed);
      while (document.hidden && isFinal) await pause(SLOW_POLL_MS);
    } catch (error) {
      if (call !== latestCall) return;
      if (!passes(error)) {
        const wasDeleted = shownStatus && error.status === 404;
        view.replaceChildren(statement("bad", "This job cannot be shown", wasDeleted ? "It has been deleted." : error.message));
        return onChange();
      }
      // A result that is on screen stays true through an outage.
      if (!isFinal) view.replaceChildren(statement("doubt", "Trying again", error.message));
      if (!isFinal) shownStatus = null;
      await pause(SLOW_POLL_MS);
    }
  }
}
