// The steps of a visit: which one is open, which are done, and the progress of long work.
import { act, refusal, show } from "./act.js";
import { element, fill, make, say, sentence } from "./dom.js";
import { heard, news } from "./line.js";
import { drawPairing } from "./pairing.js";
import * as amplitudes from "./step-amplitudes.js";
import * as calibrate from "./step-calibrate.js";
import * as devices from "./step-devices.js";
import * as report from "./step-report.js";
import * as subject from "./step-subject.js";
import * as walk from "./step-walk.js";

const STEPS = { devices, subject, calibrate, amplitudes, walk, report };
const CAN_BE_CANCELLED = ["calibrate", "series", "report"];
let open = null, dismissed = null;

// A failure stays in view until the operator goes on to something else.
const failures = ({ job, rig }) => JSON.stringify([job.number, job.failure, rig.failure]);

function firstToDo(state) {
  if (heard.status?.armed && state.joined) return "walk";
  return Object.keys(STEPS).find((name) => name === "walk" || !STEPS[name].isDone(state));
}

function drawJob({ name, running }) {
  show("job", running);
  document.querySelectorAll("#panel > section").forEach((section) => (section.inert = Boolean(running)));
  if (!running) return;
  const elapsedS = Math.max(0, heard.nowS - running.since_s), bar = element("job-progress");
  say("job-doing", `${running.doing}.`);
  say("job-time", running.seconds ? `${Math.max(0, Math.ceil(running.seconds - elapsedS))} s left` : `${Math.floor(elapsedS)} s`);
  if (running.seconds) bar.value = elapsedS / running.seconds;
  else bar.removeAttribute("value");
  show("cancel", CAN_BE_CANCELLED.includes(name));
}

function drawTrouble(state) {
  const failure = failures(state) === dismissed ? null : state.job.failure || state.rig.failure;
  const problem = refusal.text || failure;
  say("problem", problem ? sentence(problem) : "");
  fill(element("notices"), state.notices, (notice) => make("p", {}, notice));
  show("reset", heard.status?.fault && !state.job.running);
  show("switch-off", heard.connected && !heard.status && !state.rig.at_rest);
}

function draw() {
  const state = heard.console;
  if (!state) return;
  open ??= firstToDo(state);
  show("visit", true);
  for (const [name, step] of Object.entries(STEPS)) {
    const tab = document.querySelector(`#steps [data-step="${name}"]`);
    tab.classList.toggle("done", Boolean(step.isDone(state)));
    tab.setAttribute("aria-current", name === open ? "step" : "false");
    show(`step-${name}`, name === open);
  }
  drawJob(state.job);
  drawTrouble(state);
  STEPS[open].draw(state);
  drawPairing(state);
}

element("visit").addEventListener("click", (event) => {
  const { step, do: action } = event.target.closest("button")?.dataset ?? {};
  if (action) act(action);
  if (step) [open, refusal.text] = [step, ""];
  if (step || action) dismissed = failures(heard.console);
  draw();
});
news.addEventListener("update", draw);
