// The checks behind a verdict.

import { html } from "./dom.js";
import { figure } from "./words.js";

/** With digits enough that a value does not read as its threshold. */
function toldApart(value, threshold) {
  const digits = [3, 4, 6, 9].find((each) => figure(value, each) !== figure(threshold, each)) ?? 3;
  return [figure(value, digits), figure(threshold, digits)];
}

function row({ name, value, threshold, passed, meaning }) {
  const [found, needed] = toldApart(value, threshold);
  return html(
    "tr",
    { class: passed ? "good" : "bad", title: meaning },
    html("td", { class: "outcome", "aria-label": passed ? "Passed" : "Failed" }, passed ? "✓" : "✗"),
    html("th", { scope: "row" }, name.replaceAll("_", " ")),
    html("td", { "data-heading": "Value" }, found),
    html("td", { "data-heading": "Threshold", class: "muted" }, `threshold ${needed}`),
    html("td", { class: "meaning" }, meaning),
  );
}

/** Failed checks come first, with their meanings. The style sheet shows the others' when the box is ticked. */
export function checksTable(checks) {
  if (!checks?.length) return null;
  const failed = checks.filter(({ passed }) => !passed);
  const passed = checks.filter(({ passed }) => passed);
  return html(
    "div",
    { class: "checks" },
    html("p", { class: "buttons caption" }, `${passed.length} of ${checks.length} checks passed`, html("label", {}, html("input", { type: "checkbox" }), "Explain each")),
    html("table", { "aria-label": "Checks" }, html("tbody", {}, [...failed, ...passed].map(row))),
  );
}
