// An upload's settings as the dialog spells them, and as the service does.

import { UPLOAD_OPTIONS } from "./formats.js";

/** The service's advice, as in `set=wave_speed=M_PER_S`, as lines that the dialog takes. */
export const forTheDialog = (text) => text.replace(/\bset=(?=\w+=)/g, "").replace(/\bvar=(?=\w+=)/g, "var.");

/** A line that was copied from the docs of the command line or of the API. */
function respelt(line) {
  const [, flag, value] = line.match(/^--([a-z-]+)[\s=]*(.*)$/) ?? [];
  return forTheDialog(flag ? `${flag.replaceAll("-", "_")}=${value.replace(/^(['"])(.*)\1$/, "$2") || "true"}` : line);
}

/** `rows=0:100`, `var.measurements=S.T` and `wave_speed=1e8`, a line for each, as query parameters. */
export function asQuery(text) {
  return text.split("\n").map((line) => line.trim()).filter(Boolean).map((line) => {
    const [, name, value] = respelt(line).match(/^([^=]*?)\s*=\s*(.*)$/) ?? [];
    if (!name) throw new Error(`“${line}” must look like name=value.`);
    if (name.startsWith("var.")) return ["var", `${name.slice(4)}=${value}`];
    return UPLOAD_OPTIONS.includes(name) ? [name, value] : ["set", `${name}=${value}`];
  });
}
