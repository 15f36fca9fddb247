// A radar's own file does not say what to image, so a dialog asks before it is sent.

import { requestJson } from "./api.js";
import { html } from "./dom.js";
import { FORMATS } from "./formats.js";
import { regionForm } from "./region-form.js";
import { asQuery, forTheDialog } from "./settings.js";

const READING_PATIENCE_MS = 120_000;

export const UPLOADS = FORMATS.filter((format) => format.is_uploadable);

export const uploadFormatOf = (name) => UPLOADS.find(({ endings }) => endings.some((ending) => name.toLowerCase().endsWith(ending)));

// The files of one survey often want the same settings, but one file's must never reach the next unasked.
let last = null;

/**
 * Resolves with what `send(query, options)` gives, or with null if the user gives up. A refusal keeps the dialog open,
 * and one that comes after it has closed is thrown.
 */
export function askAndSend({ file, name, format, sendingMs, send, tell, firstRefusal }) {
  const patienceMs = sendingMs + READING_PATIENCE_MS;
  const region = regionForm();
  const more = html("textarea", { rows: 3, spellcheck: "false", "aria-label": "Other settings", placeholder: "wave_speed=1.2e8\nrows=0:2000\nvar.measurements=S.T" });
  const fault = html("p", { class: "fault", role: "alert" }, forTheDialog(firstRefusal?.message ?? ""));
  const progress = html("span", { class: "muted", role: "status" });
  const account = html("div", { class: "account", "aria-live": "polite" });
  const check = html("button", { type: "button" }, "Check");
  const submit = html("button", { class: "primary" }, "Send");
  const cancel = html("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const inputs = [...region.fields.querySelectorAll("input, select"), more];
  const reuse = ({ name: theirs, values }) =>
    html("button", { type: "button", class: "link", onclick: () => inputs.forEach((input, i) => (input.value = values[i])) }, "Use the settings of ", html("bdi", {}, theirs));
  const form = html(
    "form",
    {},
    html("h2", {}, name),
    html("p", { class: "muted" }, `${format.title}. Say what to image; what is left empty comes from the file.`),
    region.fields,
    html("label", {}, "Other settings, as name=value on a line each", more),
    last && reuse(last),
    html("div", { class: "buttons" }, submit, check, cancel, progress),
    fault,
    account,
  );
  const dialog = html("dialog", { class: "upload", "aria-label": "Make a job of a file" }, form);

  /** Returns the error that ended it, if one did. */
  async function attempt(doing, action) {
    [fault.textContent, progress.textContent] = ["", doing];
    account.replaceChildren();
    check.disabled = submit.disabled = true;
    try {
      await action([...region.query(), ...asQuery(more.value)]);
    } catch (error) {
      fault.textContent = error.message = forTheDialog(error.message);
      return error;
    } finally {
      progress.textContent = "";
      check.disabled = submit.disabled = false;
    }
  }

  async function showAccount(query) {
    const options = { method: "POST", headers: { "Content-Type": format.media_type }, body: file };
    const report = await requestJson(`v1/check?${new URLSearchParams([["name", name], ...query])}`, { ...options, patienceMs });
    account.append(
      html("ul", { class: "warnings" }, report.warnings.map((warning) => html("li", {}, forTheDialog(warning)))),
      html("dl", {}, report.summary.flatMap(([heading, text]) => [html("dt", {}, heading), html("dd", {}, forTheDialog(text))])),
    );
  }

  return new Promise((resolve, reject) => {
    const closed = new AbortController();
    let sending = null;
    check.onclick = () => attempt("Checking", showAccount);
    form.onsubmit = async (event) => {
      event.preventDefault();
      const values = inputs.map(({ value }) => value);
      sending = attempt("Sending", async (query) => {
        const job = await send(query, { patienceMs, tell: (text) => (progress.textContent = text), unwanted: closed.signal });
        if (job) last = { name, values };
        resolve(job);
        dialog.close();
      });
      await sending;
      sending = null;
    };
    dialog.onclose = async () => {
      dialog.remove();
      closed.abort();
      tell("Canceling");
      const lateError = await sending;
      if (lateError) reject(lateError);
      else resolve(null);
    };
    tell("Waiting for its settings");
    document.body.append(dialog);
    dialog.showModal();
  });
}
