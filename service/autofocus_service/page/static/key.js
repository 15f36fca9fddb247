// The API key: asking for it, keeping it, and leaving nothing of it to the next user of the tab.

import { byId } from "./dom.js";

const KEY_ITEM = "autofocus-api-key";
const ACCEPTED_ITEM = "autofocus-key-accepted";
const REFUSED_ITEM = "autofocus-key-refused";
const TURN_ITEM = "autofocus-turn";

export const currentKey = () => sessionStorage.getItem(KEY_ITEM);

/** Changes whenever a key goes, so that entries of the tab's history can be told from the last user's. */
export const currentTurn = () => sessionStorage.getItem(TURN_ITEM) ?? "first";

export const noteAccepted = (key) => key && key === currentKey() && sessionStorage.setItem(ACCEPTED_ITEM, "yes");

let isLeaving = false;

/** Only a reload clears all that the page holds: lists, notices, dialogs, settings and files on their way. */
function startOver(fragment, wasRefused) {
  isLeaving = true;
  Object.keys(sessionStorage).filter((item) => item.startsWith("autofocus-")).forEach((item) => sessionStorage.removeItem(item));
  sessionStorage.setItem(TURN_ITEM, Date.now());
  if (wasRefused) sessionStorage.setItem(REFUSED_ITEM, "yes");
  history.replaceState(null, "", location.pathname + fragment);
  location.reload();
}

export const forgetKey = () => startOver("", false);

let keyWanted = null;

/** Resolves once the user has given a key in place of `refused`. Requests share one dialog, and one `keywanted` event. */
export function askForKey(refused) {
  if (refused === currentKey() && sessionStorage.getItem(ACCEPTED_ITEM)) startOver(location.hash, true);
  if (isLeaving) return new Promise(() => {});
  if (refused !== currentKey()) return Promise.resolve(); // a late answer to an earlier key
  keyWanted ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    byId("key-fault").textContent = refused || sessionStorage.getItem(REFUSED_ITEM) ? "The service does not know that key." : "";
    sessionStorage.removeItem(REFUSED_ITEM);
    dialog.onclose = () => keyWanted && dialog.showModal(); // nothing works without it
    byId("key-form").onsubmit = (event) => {
      event.preventDefault();
      const key = byId("key").value.trim();
      if (!/^[ -~]+$/.test(key)) {
        byId("key-fault").textContent = "A key holds only ASCII letters, digits and signs.";
        return;
      }
      sessionStorage.setItem(KEY_ITEM, key);
      byId("key").value = "";
      keyWanted = null;
      dialog.close();
      resolve();
    };
    dialog.showModal();
    queueMicrotask(() => dispatchEvent(new Event("keywanted")));
  });
  return keyWanted;
}
