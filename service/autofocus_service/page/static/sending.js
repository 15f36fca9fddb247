// Sending a job file exactly once, and saying what is wrong with a file that is no job.

import { PATIENCE_MS, Problem, jobPath, pause, request, requestJson } from "./api.js";
import { UPLOADS, askAndSend, uploadFormatOf } from "./uploading.js";
import { percent } from "./words.js";

const REPEAT_MS = 3000; // the same file within this time is a double click, and later a new job
const RETRY_PAUSES_MS = [1000, 2000, 4000];
const SLOWEST_BYTES_PER_MS = 20;
const LOOK_BYTES = 65536;
const SURELY_UNSENT_S = 1;
const STOPPED = -1; // in place of a status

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

/** A job may lack its region, and an .npz may hold its arrays under names of its own. */
function canBeMended(format, faults = []) {
  const isOfTheRegion = ({ field }) => /^image(\.|$)/.test(field);
  if (format.name === "json") return faults.length > 0 && faults.every(isOfTheRegion);
  return faults.some((fault) => isOfTheRegion(fault) || fault.cause.startsWith("is required"));
}

/** Queue a file, and return the job's state, or null if the user gives up. `tell(text)` hears how it is going. */
export async function submit(file, name, tell) {
  const format = await formatOf(file, name);
  const sendingMs = PATIENCE_MS + file.size / SLOWEST_BYTES_PER_MS;
  const send = (query, options) => sendOnce(file, name, format.media_type, query, options);
  const ask = (firstRefusal) => askAndSend({ file, name, format, sendingMs, send, tell, firstRefusal });
  if (!["npz", "json"].includes(format.name)) return ask();
  return send([], { patienceMs: sendingMs, tell }).catch((error) => {
    if (!canBeMended(format, error.faults)) throw error;
    return ask(error);
  });
}

/** As `fetch`, which tells nothing of an upload's progress. `onProgress` gets the share sent and the seconds left, and stops it by returning true. */
const uploader = (onProgress) => (path, { method, headers, body, signal }) =>
  new Promise((resolve, reject) => {
    const [upload, start] = [new XMLHttpRequest(), performance.now()];
    upload.open(method, path);
    Object.entries(headers).forEach((header) => upload.setRequestHeader(...header));
    upload.upload.onprogress = ({ loaded, total }) => {
      if (!loaded || !onProgress(loaded / total, (((performance.now() - start) / 1000) * (total - loaded)) / loaded)) return;
      reject(new Problem(STOPPED, "Stopped."));
      upload.abort();
    };
    upload.onload = () => resolve(new Response(upload.response, { status: upload.status }));
    upload.onerror = upload.onabort = reject;
    signal.onabort = () => upload.abort();
    upload.send(body);
  });

/**
 * Once `unwanted` aborts, it leaves no job and returns null. An upload is cut off only while that is sure to stop it.
 * Later the answer is waited for, and the job is deleted.
 */
async function sendOnce(file, name, mediaType, query, { patienceMs, tell, unwanted }) {
  const item = `autofocus-sending ${file.size} ${name}`;
  const path = `v1/jobs${name || query.length ? `?${new URLSearchParams([["name", name], ...query])}` : ""}`;
  let key = idempotencyKey(item);
  let job = null;
  for (let tries = 0; !job; tries++) {
    const headers = { "Content-Type": mediaType, "Idempotency-Key": key };
    const send = uploader((share, leftS) => {
      if (!unwanted?.aborted) tell(share < 1 ? `Sending, ${percent(share)}` : "Reading the file");
      return unwanted?.aborted && tries === 0 && leftS > SURELY_UNSENT_S;
    });
    try {
      job = await requestJson(path, { method: "POST", headers, body: file, patienceMs, send });
    } catch (error) {
      if (error.status === STOPPED) return null;
      const mayHaveArrived = [0, 502, 503, 504].includes(error.status);
      if (error.status === 409 && tries < RETRY_PAUSES_MS.length) {
        sessionStorage.removeItem(item); // the key was another file's, of the same name and size
        key = idempotencyKey(item);
      } else if (!mayHaveArrived) throw error;
      else if (tries < RETRY_PAUSES_MS.length) await pause(RETRY_PAUSES_MS[tries]);
      else throw new Problem(error.status, `${error.message} ${unwanted?.aborted ? "If a job of this name appears, delete it." : "Send it again: that cannot make a second job."}`);
    }
  }
  if (!unwanted?.aborted) {
    sessionStorage.setItem(item, JSON.stringify({ key, until: Date.now() + REPEAT_MS }));
    return job;
  }
  sessionStorage.removeItem(item);
  await request(jobPath(job.id), { method: "DELETE" }).catch((error) => {
    throw new Problem(error.status, `Its job was made before you canceled, and could not be deleted. ${error.message}`);
  });
  return null;
}
