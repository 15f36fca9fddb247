// Sending a job file exactly once, and saying what is wrong with a file that is no job.

import { PATIENCE_MS, Problem, pause, requestJson } from "./api.js";
import { UPLOADS, askAndSend, uploadFormatOf } from "./uploading.js";

const REPEAT_MS = 3000; // the same file within this time is a double click, and later a new job
const RETRY_PAUSES_MS = [1000, 2000, 4000];
const SLOWEST_BYTES_PER_MS = 20;
const LOOK_BYTES = 65536;

const formatNamed = (name) => UPLOADS.find((format) => format.name === name);
const refusal = (message) => new Problem(422, message);

/** A result's .npz lists its arrays at its end. Our other downloads are known by their names. */
async function isResult(file, name, start) {
  if (start.startsWith("PK")) return (await file.slice(-LOOK_BYTES).text()).includes("stated_transmitters.npy");
  if (/^\s*\{/.test(start)) return /[{,]\s*"grid"\s*:\s*\{/.test(start) && /"wavelength_m"\s*:/.test(start);
  return /[.-](result|image|kernels)( ?\(\d+\))?\.(mat|csv|npy|png)$/i.test(name);
}

/** A file is known by its content, since browsers and users name files as they please. */
async function formatOf(file, name) {
  const start = await (file.size ? file.slice(0, LOOK_BYTES) : file).text().catch(() => {
    throw refusal("This is a folder, or cannot be read. Make a job from a folder with: autofocus convert");
  });
  if (!start.trim()) throw refusal("This file is empty. Was it still being written or copied?");
  if (await isResult(file, name, start)) throw refusal("This is a result, not a job. To solve a job again, download “The job as sent” and drop that.");
  if (start.startsWith("PK")) return formatNamed("npz");
  if (/^\s*\{/.test(start) || /\.json$/i.test(name)) return formatNamed("json");
  const format = uploadFormatOf(name);
  if (format) return format;
  throw refusal("This is not a job, nor a radar's file that can be read alone. Make a job from it with: autofocus convert");
}

/** A file keeps its key, through a reload too, until we know what became of it. */
function idempotencyKey(item) {
  const { key, until } = JSON.parse(sessionStorage.getItem(item)) ?? {};
  if (key && !(until < Date.now())) return key;
  const fresh = crypto.getRandomValues(new Uint32Array(4)).join("-");
  sessionStorage.setItem(item, JSON.stringify({ key: fresh }));
  return fresh;
}

/** Queue a file, and return the job's state, or null if the user gives up. */
export async function submit(file, name) {
  const format = await formatOf(file, name);
  const sendingMs = PATIENCE_MS + file.size / SLOWEST_BYTES_PER_MS;
  const send = (query, patienceMs) => sendOnce(file, name, format.media_type, query, patienceMs);
  return ["npz", "json"].includes(format.name) ? send([], sendingMs) : askAndSend(file, name, format, sendingMs, send);
}

async function sendOnce(file, name, mediaType, query, patienceMs) {
  const item = `autofocus-sending ${file.size} ${name}`;
  const path = `v1/jobs${name || query.length ? `?${new URLSearchParams([["name", name], ...query])}` : ""}`;
  let key = idempotencyKey(item);
  for (let tries = 0; ; tries++) {
    const headers = { "Content-Type": mediaType, "Idempotency-Key": key };
    try {
      const job = await requestJson(path, { method: "POST", headers, body: file, patienceMs });
      sessionStorage.setItem(item, JSON.stringify({ key, until: Date.now() + REPEAT_MS }));
      return job;
    } catch (error) {
      const mayHaveArrived = [0, 502, 503, 504].includes(error.status);
      if (error.status === 409 && tries < RETRY_PAUSES_MS.length) {
        sessionStorage.removeItem(item); // the key was another file's, of the same name and size
        key = idempotencyKey(item);
      } else if (!mayHaveArrived) throw error;
      else if (tries < RETRY_PAUSES_MS.length) await pause(RETRY_PAUSES_MS[tries]);
      else throw new Problem(error.status, `${error.message} Send it again: that cannot make a second job.`);
    }
  }
}
