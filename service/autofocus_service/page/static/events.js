// The service's stream of events. It is read with `fetch`, since `EventSource` cannot send a key.

import { pause, request } from "./api.js";

const SILENCE_MS = 10_000; // the service says something every 3 s
const RETRY_MS = 1000;

const changes = new EventTarget();

/** `listener` gets each job's new state; or null when the stream begins, since anything may have changed before. */
export const onJobChange = (listener, options) => changes.addEventListener("change", (event) => listener(event.detail), options);

const tell = (job) => changes.dispatchEvent(new CustomEvent("change", { detail: job }));

/** Resolves when a job that `matters` changes, or after so long. */
export function nextChange(matters, milliseconds) {
  return new Promise((resolve) => {
    const listening = new AbortController();
    const end = () => resolve(listening.abort());
    onJobChange((job) => (!job || matters(job)) && end(), { signal: listening.signal });
    setTimeout(end, milliseconds);
  });
}

/** A hidden tab lets go of the stream, because a browser gives all tabs together only six connections to a host. */
async function read(response) {
  const reader = response.body.getReader();
  const decoder = new TextDecoder();
  let rest = "";
  tell(null);
  while (!document.hidden) {
    const { value, done } = await reader.read();
    if (done) return;
    const lines = (rest + decoder.decode(value, { stream: true })).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) tell(JSON.parse(line.slice("data:".length)));
  }
  await reader.cancel();
}

export async function followEvents() {
  for (;;) {
    if (!document.hidden) await request("v1/events", { patienceMs: SILENCE_MS, read, isEndless: true }).catch(() => {});
    await pause(RETRY_MS);
  }
}
