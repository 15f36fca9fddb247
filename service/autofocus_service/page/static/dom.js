// Building the page. Strings become text nodes and nothing is ever parsed as markup, so users' text stays text.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.replace(/^on/, ""), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child !== false && child != null));
  return node;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

/** Gives `holder` new content in the old elements where they fit, so focus, scrolling and a click survive. Listeners and `data-` marks stay. */
export function refill(holder, ...children) {
  [...holder.childNodes].slice(children.length).forEach((old) => old.remove());
  children.forEach((fresh, index) => {
    const old = holder.childNodes[index];
    if (!old) return holder.append(fresh);
    if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    for (const name of old.getAttributeNames?.() ?? []) if (!fresh.hasAttribute(name) && !name.startsWith("data-")) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes ?? []) old.setAttribute(name, value);
    refill(old, ...fresh.childNodes);
  });
}

export function card(title, controls, ...content) {
  const heading = html("div", { class: "heading" }, html("h3", {}, title), html("div", { class: "buttons" }, controls));
  return html("section", { class: "card", "aria-label": title }, heading, ...content);
}

/** A labelled menu of `[value, text]` choices. */
export function menu(label, choices, chosen, onChoice) {
  const options = choices.map(([value, text]) => html("option", { selected: value === chosen }, text));
  const onchange = (event) => onChoice(choices[event.target.selectedIndex][0]);
  return html("label", {}, label, html("select", { onchange, "aria-label": label }, options));
}

/** A message that stays until it is dismissed or removed, or another with its title comes. `.say(news)` changes its text. */
export function notice(tone, title, text) {
  [...byId("notices").children].filter((old) => old.firstChild.textContent === title).forEach((old) => old.remove());
  const dismiss = html("button", { "aria-label": "Dismiss", onclick: () => node.remove() }, "×");
  const role = tone === "bad" && "alert";
  const node = html("div", { class: `notice ${tone}`, role }, html("strong", {}, title), text, dismiss);
  node.say = (news) => (node.childNodes[1].data = news);
  byId("notices").prepend(node);
  return node;
}

/** A button that rests while its action runs, and reports the action's failure. */
export function actionButton(label, action, ...extra) {
  const onclick = async () => {
    button.disabled = true;
    await action().catch((error) => notice("bad", label, error.message));
    button.disabled = false;
  };
  const button = html("button", { onclick }, label, ...extra);
  return button;
}
