// Numbers and states as the page writes them.

export const isFinished = (job) => job.status !== "queued" && job.status !== "running";

export const titleOf = (job) => job.name || `Job ${job.id.slice(0, 8)}`;

export const percent = (share) => `${Math.round(100 * share)}%`;

/** What became of a job, and the tone that colours it. */
export function stateOf(job) {
  if (job.status === "succeeded") return job.verdict === "focused" ? ["Focused", "good"] : [`Not focused (${job.verdict})`, "doubt"];
  if (job.status === "running") return [`Running, ${Math.round(100 * job.progress.fraction)}%`, "busy"];
  return { queued: ["Queued", "idle"], failed: ["Failed", "bad"], canceled: ["Canceled", "idle"] }[job.status];
}

export const withMinus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

export const fixed = (number, decimals) => withMinus(number.toFixed(decimals));

export function figure(number, digits = 3) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  const plain = size === 0 || (size >= 1e-3 && size < 1e5);
  return withMinus(plain ? String(Number(number.toPrecision(digits))) : number.toExponential(digits - 1));
}

/** The unit that suits a length, and how many of it make a metre. */
export function unitFor(metres) {
  if (metres >= 1 || metres === 0) return ["m", 1];
  return metres >= 1e-3 ? ["mm", 1e3] : ["µm", 1e6];
}

export function length(metres) {
  const [unit, perMetre] = unitFor(metres);
  return `${figure(metres * perMetre)} ${unit}`;
}

/** Decimals enough to show a difference of `step`. */
export const decimalsFor = (step) => Math.min(12, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

/** A time that is only an estimate. */
export function roughly(seconds) {
  if (seconds < 90) return `${seconds < 20 ? Math.ceil(seconds) : 5 * Math.round(seconds / 5)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${figure(seconds / 3600, 2)} h`;
}

export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return date.toLocaleString(undefined, today ? { timeStyle: "medium" } : { dateStyle: "medium", timeStyle: "short" });
}
