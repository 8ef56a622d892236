// Check the devices, and start or stop the rig.
import { show } from "./act.js";
import { element, fill, make, say, sentence, write } from "./dom.js";
import { heard } from "./line.js";

export const isDone = () => heard.status;

function text({ rig }) {
  if (!heard.status && !rig.ours_to_start) return "A service runs this rig, and it does not answer. Start it with: sudo systemctl start rtgait";
  if (!heard.status) return "Plug the devices in and switch them on. Nothing is stimulated until you ask for it.";
  if (rig.recording_only) return "The rig only records, until you have calibrated. Check that every signal moves.";
  return `${rig.own ? "The rig is running." : "The rig was running already, and the console has joined it."} Let the subject take a few steps, and check that every signal moves and is good.`;
}

function finding({ check, level, detail, mend }) {
  const row = make("li", {}, make("b", {}, `${{ problem: "Problem: ", warning: "Advice: ", ok: "" }[level]}${check}`), sentence(detail));
  if (mend) row.append(make("p", { className: "quiet" }, sentence(mend)));
  row.dataset.level = level;
  return row;
}

export function draw(state) {
  const { rig, job } = state, startable = !heard.status && rig.ours_to_start && !rig.own && !job.running;
  const at = (...levels) => levels.flatMap((level) => rig.findings.filter((each) => each.level === level));
  say("rig-text", text(state));
  show("start", startable);
  show("start-recording", startable && at("problem").some((each) => each.check === "model"));
  show("to-subject", heard.status);
  show("stop-rig", rig.own && !job.running);
  fill(element("findings"), at("problem"), finding);
  show("passed", rig.findings.length);
  write(element("passed").firstChild, `${at("ok").length} checks passed${at("warning").length ? `, ${at("warning").length} with advice` : ""}`);
  fill(element("passed").lastChild, at("warning", "ok"), finding);
}
