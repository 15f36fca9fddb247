// A radar's own file does not say what to image, so a dialog asks before it is sent.

import { requestJson } from "./api.js";
import { html } from "./dom.js";
import { FORMATS, UPLOAD_OPTIONS } from "./formats.js";
import { regionForm } from "./region-form.js";

const READING_PATIENCE_MS = 120_000;

export const UPLOADS = FORMATS.filter((format) => format.is_uploadable);

export const uploadFormatOf = (name) => UPLOADS.find(({ endings }) => endings.some((ending) => name.toLowerCase().endsWith(ending)));

/** `rows=0:100`, `var.measurements=S.T` and `wave_speed=1e8`, a line for each, as query parameters. */
function asQuery(text) {
  return text.split("\n").filter((line) => line.trim()).map((line) => {
    const [, name, value] = line.match(/^\s*([^=]*?)\s*=\s*(.*?)\s*$/) ?? [];
    if (!name) throw new Error(`“${line}” must look like name=value.`);
    if (name.startsWith("var.")) return ["var", `${name.slice(4)}=${value}`];
    return UPLOAD_OPTIONS.includes(name) ? [name, value] : ["set", `${name}=${value}`];
  });
}

// They outlast the dialog, since the files of one survey want the same.
const region = regionForm();
const more = html("textarea", { rows: 3, spellcheck: "false", "aria-label": "Other settings", placeholder: "wave_speed=1.2e8\nrows=0:2000\nvar.measurements=S.T" });

/** Resolves with what `send(query, patienceMs)` gives, or with null if the user gives up. A refusal keeps the dialog open. */
export function askAndSend(file, name, format, sendingMs, send) {
  const patienceMs = sendingMs + READING_PATIENCE_MS;
  const fault = html("p", { class: "fault", role: "alert" });
  const account = html("div", { class: "account", "aria-live": "polite" });
  const check = html("button", { type: "button" }, "Check");
  const submit = html("button", { class: "primary" }, "Send");
  const cancel = html("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = html(
    "form",
    {},
    html("h2", {}, name),
    html("p", { class: "muted" }, `${format.title}. Say what to image; what is left empty comes from the file.`),
    region.fields,
    html("label", {}, "Other settings, as name=value on a line each", more),
    html("div", { class: "buttons" }, submit, check, cancel),
    fault,
    account,
  );
  const dialog = html("dialog", { class: "upload", "aria-label": "Make a job of a file" }, form);

  async function attempt(action) {
    fault.textContent = "";
    account.replaceChildren();
    check.disabled = submit.disabled = true;
    try {
      await action([...region.query(), ...asQuery(more.value)]);
    } catch (error) {
      fault.textContent = error.message;
    }
    check.disabled = submit.disabled = false;
  }

  async function showAccount(query) {
    const options = { method: "POST", headers: { "Content-Type": format.media_type }, body: file };
    const report = await requestJson(`v1/check?${new URLSearchParams([["name", name], ...query])}`, { ...options, patienceMs });
    account.append(
      html("ul", { class: "warnings", hidden: report.warnings.length === 0 }, report.warnings.map((warning) => html("li", {}, warning))),
      html("dl", {}, report.summary.flatMap(([heading, text]) => [html("dt", {}, heading), html("dd", {}, text)])),
    );
  }

  return new Promise((resolve) => {
    let sent = null;
    check.onclick = () => attempt(showAccount);
    form.onsubmit = (event) => {
      event.preventDefault();
      sent = attempt(async (query) => {
        resolve(await send(query, patienceMs));
        dialog.close();
      });
    };
    dialog.onclose = async () => {
      dialog.remove();
      await sent; // a job that is on its way is still shown
      resolve(null);
    };
    document.body.append(dialog);
    dialog.showModal();
  });
}
