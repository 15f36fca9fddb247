// The service's routes. Paths are relative, so the page works under a proxy's prefix.

import { byId } from "./dom.js";
import { askForKey, currentKey, noteAccepted } from "./key.js";

const NO_CONTENT = 204; // which Chromium gives a body, though no `Response` may be made with one
const POLL_PATIENCE_MS = 6000;
export const PATIENCE_MS = 60_000;

export class Problem extends Error {
  constructor(status, detail, { code, faults = [] } = {}) {
    super(detail);
    this.status = status; // 0 when no answer came
    this.code = code;
    this.faults = faults;
  }
}

/** Whether the same request may succeed a little later. */
export const passes = ({ status }) => status === 0 || status === 429 || status >= 500;

/**
 * The service's successful answer as `read` makes it, or a `Problem`. The service must begin to answer within
 * `patienceMs`, and must not then fall silent for as long. `read` gets the whole answer, unless that `isEndless`.
 * `send` stands in for `fetch`.
 */
export async function request(path, { patienceMs = PATIENCE_MS, read = (response) => response.blob(), isEndless = false, send = fetch, ...options } = {}) {
  for (;;) {
    const key = currentKey();
    byId("forget-key").hidden = !key;
    const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const silence = watchForSilence(patienceMs);
    try {
      // Uncached, or the browser makes each request wait for the last one to the same address, which may hang.
      const response = await send(path, { ...options, headers, cache: "no-store", signal: silence.signal });
      if (response.ok) {
        if (path.startsWith("v1/")) noteAccepted(key);
        const body = response.status !== NO_CONTENT && response.body?.pipeThrough(silence.relay);
        return await read(body ? new Response(isEndless ? body : await gathered(body), response) : response);
      }
      if (response.status !== 401) {
        const problem = await response.json().catch(() => ({}));
        throw new Problem(response.status, problem.detail ?? `The service answered with status ${response.status}.`, problem);
      }
    } catch (error) {
      throw error instanceof Problem ? error : new Problem(0, "The service does not answer.");
    } finally {
      silence.end();
    }
    await askForKey(key);
  }
}

/** Firefox logs an error, caught or not, if a stream breaks while a `Response` is gathering it, as at any reload. */
async function gathered(stream) {
  const parts = [];
  await stream.pipeTo(new WritableStream({ write: (chunk) => void parts.push(new Blob([chunk])) }));
  return new Blob(parts);
}

/** `signal` aborts once nothing has passed through `relay` for so long. */
function watchForSilence(milliseconds) {
  const control = new AbortController();
  let timer = null;
  const restart = () => {
    clearTimeout(timer);
    timer = setTimeout(() => control.abort(), milliseconds);
  };
  restart();
  const transform = (chunk, output) => {
    restart();
    output.enqueue(chunk);
  };
  return { signal: control.signal, relay: new TransformStream({ transform }), end: () => clearTimeout(timer) };
}

/** For states and lists, which a service in good health answers at once. */
export const requestJson = (path, options) => request(path, { patienceMs: POLL_PATIENCE_MS, read: (response) => response.json(), ...options });

export const requestBytes = (path) => request(path, { read: (response) => response.arrayBuffer() });

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export async function download(path, fileName, patienceMs = PATIENCE_MS) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await request(path, { patienceMs }));
  link.download = fileName;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
