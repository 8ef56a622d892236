// Asking the console for something, and keeping its refusal in view until the next press.
import { element } from "./dom.js";
import { heard, pageId, post } from "./line.js";

export const refusal = { text: "" };

// Goes with each command that can stimulate, so that the server can tell if it comes late, or after STOP.
export const press = () => ({ page: pageId, seen_s: heard.nowS });

export function refuse(text) {
  refusal.text = text;
  requestAnimationFrame(() => setTimeout(() => element("problem").scrollIntoView({ block: "nearest" }), 200));
}

// Returns { reply } if it was carried out, and null if not.
export async function act(name, values) {
  refusal.text = "";
  try {
    return { reply: await post(`do/${name}`, values) };
  } catch (error) {
    refuse(error.message);
    return null;
  }
}

export function show(id, shown) {
  element(id).hidden = !shown;
}

export const dayOf = (visit) => new Date(visit.began).toLocaleDateString(undefined, { dateStyle: "medium" });

// What a step says in place of its controls, until the visit is under way.
export function notInVisit({ visit, joined }) {
  if (!heard.status) return "Start the rig first, in the Devices step.";
  if (!visit) return "Choose the subject first.";
  return joined ? "" : "Continue the visit first, in the Subject step.";
}
