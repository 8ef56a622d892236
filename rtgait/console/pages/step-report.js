// End the visit, and open its reports or those of earlier ones.
import { act, dayOf, show } from "./act.js";
import { element, fill, make, say } from "./dom.js";
import { address, heard } from "./line.js";
import { noteRow } from "./step-walk.js";

export const isDone = ({ latest }) => latest?.ended && !heard.status;

function text({ visit, latest, rig }) {
  if (visit && heard.status?.armed) return "Press STOP before you end the visit.";
  if (visit) return `This closes the recording${rig.own ? ", stops the rig" : ""} and writes the report.`;
  return latest ? "The visit has ended. The next one begins at the Devices step." : "No visit has begun.";
}

function pastVisit(visit) {
  const title = make("h4", {}, `${visit.subject}, visit ${visit.number}`, make("span", { className: "quiet" }, dayOf(visit)));
  const parts = visit.reports.map((name, index) =>
    make("a", { href: address(`reports/${visit.id}/${name}`), target: "_blank" }, `Read the report of walk ${index + 1}`));
  if (!visit.walks.length) parts.push(make("p", { className: "quiet" }, "The rig was never armed, so there is no report."));
  if (visit.reports.length < visit.walks.length) {
    parts.push(make("button", { onclick: () => act("report", { visit_id: visit.id }) }, "Write the reports"));
  }
  return make("div", { className: "past stack" }, title, ...parts, make("ul", { className: "list" }, ...(visit.notes ?? []).map(noteRow)));
}

export function draw(state) {
  const { visit, latest, visits, job } = state, earlier = visits.slice(0, -1).reverse();
  say("report-text", text(state));
  show("end", visit && !heard.status?.armed && !job.running);
  fill(element("latest"), latest?.ended && !job.running ? [latest] : [], pastVisit);
  show("history", earlier.length);
  fill(element("history").lastChild, earlier, pastVisit);
}
