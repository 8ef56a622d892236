// Choose a free walk or the blocks, arm, and change the amplitudes on the way.
import { act, notInVisit, press, show } from "./act.js";
import { copyOf, element, fill, make, rangeText, say, sentence, stepOf, unitOf, write } from "./dom.js";
import { heard, news } from "./line.js";

// Arming takes two presses. The second counts only after a pause, which no double click spans, and not for long.
const READ_MS = 700, FORGET_MS = 15000;
let question = null;

export const isDone = ({ visit }) => visit?.walks.length;

function text(state) {
  const { armed, blocks } = heard.status;
  if (armed) return blocks ? "The blocks follow each other, and the rig disarms after the last. STOP pauses them." : "Press STOP when the walk is over.";
  if (state.cannot_arm) return sentence(state.cannot_arm);
  return blocks?.number ? "The blocks are paused. Arm to go on." : "Arm when the subject is ready.";
}

function changeMaximum(name, direction) {
  const channel = heard.status.channels.find((each) => each.name === name), now = heard.console.visit.amplitudes[name];
  const amplitudes = { ...now, maximum_ua: now.maximum_ua + direction * stepOf(channel) };
  act("amplitudes", { channel: name, amplitudes, press: press() });
}

function changeRow(name) {
  const row = copyOf("change-template");
  write(row.querySelector("span"), `${name}, maximum`);
  row.querySelector(".less").addEventListener("click", () => changeMaximum(name, -1));
  row.querySelector(".more").addEventListener("click", () => changeMaximum(name, 1));
  return row;
}

function drawChanges({ visit, unconfirmed }, channels) {
  const confirmed = channels.filter((channel) => !unconfirmed.includes(channel.name));
  fill(element("changes"), confirmed.map((channel) => channel.name), changeRow).forEach((row, index) => {
    const channel = confirmed[index], ua = visit.amplitudes[channel.name].maximum_ua;
    write(row.querySelector("b"), unitOf(channel).text(ua));
    row.querySelector(".more").disabled = ua + stepOf(channel) > channel.limit_ua;
  });
}

function drawQuestion(state, mayArm) {
  const ageMs = question && performance.now() - question.askedAtMs;
  if (!mayArm || ageMs > FORGET_MS) question = null;
  show("ask-to-arm", mayArm && !question);
  show("arm-question", question);
  element("arm").disabled = !question || ageMs < READ_MS;
  if (!question) return;
  say("arm-subject", `Stimulate ${state.visit.subject} with these currents?`);
  const lines = heard.status.channels.map((channel) => `${channel.name}: ${rangeText(channel, question.shown[channel.name])}`);
  fill(element("arm-amplitudes"), lines, (line) => make("li", {}, line));
}

export const noteRow = (note) => make("li", {}, make("b", {}, note.time), note.text);

export function draw(state) {
  const early = notInVisit(state), { status } = heard, idle = !early && !status.armed;
  say("walk-text", early || text(state));
  show("walk-kinds", idle && state.has_blocks && !question);
  element("free-walk").setAttribute("aria-pressed", !status?.blocks);
  element("run-blocks").setAttribute("aria-pressed", Boolean(status?.blocks));
  say("run-blocks", status?.blocks?.number ? "Restart the blocks" : "Blocks");
  drawQuestion(state, idle && !state.cannot_arm);
  drawChanges(state, early || question ? [] : status.channels);
  show("to-report", idle && !question && isDone(state));
  fill(element("walk-notes"), state.visit?.notes.toReversed() ?? [], noteRow);
}

element("free-walk").addEventListener("click", () => heard.status.blocks && act("choose-walk", { blocks: false }));
element("run-blocks").addEventListener("click", () => act("choose-walk", { blocks: true }));
element("ask-to-arm").addEventListener("click", () => {
  question = { askedAtMs: performance.now(), shown: heard.console.visit.amplitudes };
});
element("do-not-arm").addEventListener("click", () => (question = null));
element("arm").addEventListener("click", () => {
  act("arm", { shown: question.shown, press: press() });
  question = null;
});
news.addEventListener("stopping", () => (question = null));
