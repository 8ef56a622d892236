// The state, what to do about it, and the list of what is wrong.
import { element, fill, make, role, say, sentence } from "./dom.js";
import { heard } from "./line.js";

// What to do differs with what the page itself can do.
const HOW_TO = {
  arm: { monitor: "Arm with: rtgait ctl arm", phone: "Arm at the console.", console: "Arm in the Walk step." },
  reset: { monitor: "Mend the cause, then: rtgait ctl reset", phone: "Reset it at the console.", console: "Mend the cause, then reset." },
  repeat: { monitor: "To run them again: rtgait ctl new-session", phone: "", console: "" },
};

function disarmedAdvice(status) {
  if (!status.channels.length) return "This rig only records.";
  if (status.blocks?.finished) return `All blocks have run. ${HOW_TO.repeat[role]}`;
  if (status.fit?.state === "unfit") return "The signal must fit before arming.";
  if (heard.console?.cannot_arm) return "";
  return HOW_TO.arm[role];
}

function armedAdvice(status) {
  if (status.hidden) return "Blinded: it may be stimulating.";
  if (status.stimulator === "none") return "This rig has no stimulator, so nothing is delivered.";
  return "Pulses may come at any moment.";
}

// The name of the state, its heading, and a line of advice.
function headline() {
  const { status, connected } = heard;
  if (!status && connected && heard.console?.rig.at_rest) return ["off", "NOT RUNNING", "The rig is not started."];
  if (!status) return ["unknown", "STATE UNKNOWN", "Pulses may still be going out. Use the stimulator's own switch."];
  if (status.fault) return ["fault", "FAULT", `No more pulses are sent. ${HOW_TO.reset[role]}`];
  if (status.state === "armed") return ["armed", "ARMED", armedAdvice(status)];
  if (status.state === "testing") return ["testing", "TESTING", "A test burst is being given."];
  return ["disarmed", "DISARMED", `No pulses. ${disarmedAdvice(status)}`];
}

function context(status) {
  const { blocks } = status, running = blocks?.number > 0 && !blocks.finished;
  return [
    status.subject && `${status.subject}${status.visit ? `, visit ${status.visit}` : ""}`,
    running && `Block ${blocks.number} of ${blocks.of}: ${status.hidden ? "blinded" : status.block}`,
    blocks && !running && (blocks.finished ? "All blocks have run" : `${blocks.of} blocks to run`),
    status.interlock && `Interlock: ${status.interlock}`,
    status.emulated && "Emulated stimulator",
  ];
}

// Each trouble once, the gravest first, as [kind, text].
function troubles(status) {
  const found = [
    ...(status.fault ? [["fault", status.fault.message, status.fault.name]] : []),
    ...(status.alarms ?? []).map((alarm) => ["alarm", alarm.message, alarm.name]),
    ...(status.fit?.state === "unfit" ? [["alarm", status.fit.causes.join(". "), "signal_unfit"]] : []),
    ...(status.warnings ?? []).map((warning) => ["warning", warning, null]),
  ];
  const same = (one, other) => one[1] === other[1] || (one[2] && one[2] === other[2]);
  return found
    .filter((each, index) => index === found.findIndex((other) => same(each, other)))
    .map(([kind, message, name]) => [kind, sentence(message) + (name ? ` (${name})` : "")]);
}

function silence() {
  if (!heard.connected) return ["fault", "This page has lost its server, and is trying again. STOP may not work."];
  if (heard.console?.rig.at_rest) return ["none", "Nothing is being watched."];
  return ["fault", "The daemon does not answer, and STOP needs it. Switch the stimulator off, then start the rig again."];
}

export function drawHeadline() {
  const [state, heading, advice] = headline(), { status } = heard;
  document.body.dataset.state = state;
  say("state", heading);
  say("advice", advice);
  if (document.title !== `${heading} - rtgait`) document.title = `${heading} - rtgait`;
  say("context", status ? context(status).filter(Boolean).join("  ·  ") : "");
  const rows = status ? troubles(status) : [silence()];
  fill(element("alarms"), rows.length ? rows : [["none", "No alarms."]], ([className, text]) => make("li", { className }, text));
}
