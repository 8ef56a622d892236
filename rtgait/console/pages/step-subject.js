// Choose the subject, which begins a visit.
import { act, dayOf, show } from "./act.js";
import { element, fill, make, say } from "./dom.js";
import { heard } from "./line.js";

export const isDone = (state) => state.joined;

function text({ visit, joined }) {
  if (!heard.status) return "Start the rig first, in the Devices step.";
  if (!visit) return "From here on, everything is recorded under the subject's code.";
  const name = `Visit ${visit.number} of ${visit.subject}`;
  if (!joined) return `${name}, begun on ${dayOf(visit)}, was not ended. Continue it, or end it in the Report step.`;
  return `${name} has begun.${visit.walks.length ? "" : " If that is the wrong subject, choose again below."}`;
}

function subjectButton(last) {
  const button = make("button", {}, make("span", {}, last.subject), make("span", { className: "quiet" }, `last seen ${dayOf(last)}`));
  button.addEventListener("click", () => act("begin", { subject: last.subject }));
  return button;
}

export function draw(state) {
  const { visit, joined, visits } = state;
  const lastVisits = visits.filter((each) => each === visits.findLast((other) => other.subject === each.subject));
  say("subject-text", text(state));
  show("resume", heard.status && visit && !joined);
  show("to-calibrate", joined);
  show("choose-subject", heard.status && !visit?.walks.length);
  fill(element("subjects"), lastVisits.filter((each) => each.ended).reverse(), subjectButton);
}

element("subject-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  element("subject").blur();
  if (await act("begin", { subject: element("subject").value })) element("subject").value = "";
});
