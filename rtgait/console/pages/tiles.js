// The figures that are read from across the room, and the small print.
import { copyOf, element, fill, say, unitOf, write } from "./dom.js";
import { heard } from "./line.js";
import { isBad, shadeOf } from "./traces.js";

const BUDGET_MS = 8.33;
const RECENT_FRAMES = 7; // At 10 Hz one frame in six has a pulse.
const LETTERS_THAT_FIT = 6;
const NOTHING = "–";
const FIT = { unfit: "does not fit", "still checking": "checking the fit", "not checked": "fit not checked", fits: "fits the model" };

// What each phase tile shows. A backup has no tile: while it is in use, it speaks on its leg's.
function legsOf(status, newest) {
  const decoders = status?.decoders ?? [];
  if (decoders.length < 2) {
    const certainty = newest?.p[newest.code], note = Number.isFinite(certainty) ? `${Math.round(100 * certainty)} % certain` : "";
    return [{ title: "Phase", classes: status?.classes ?? [], phase: status?.classes[newest?.code], note }];
  }
  const isBackup = (decoder) => decoders.some((other) => other.backup === decoder.name);
  return decoders.filter((each) => !isBackup(each)).map((leg) => {
    const { classes, phase } = leg.backup_in_use ? decoders.find((each) => each.name === leg.backup) : leg;
    return { title: `Phase: ${leg.name}`, classes, phase, note: leg.backup_in_use ? "by its backup" : "" };
  });
}

function drawPhases(status, newest) {
  const legs = legsOf(status, newest);
  const tiles = fill(element("phases"), legs.map((leg) => leg.title), () => copyOf("phase-template"));
  legs.forEach(({ title, classes, phase, note }, index) => {
    const part = (selector) => tiles[index].querySelector(selector);
    const longest = Math.max(LETTERS_THAT_FIT, ...classes.map((each) => each.length));
    write(part("h2"), title);
    write(part("span"), phase ?? NOTHING);
    write(part(".under"), note);
    tiles[index].style.setProperty("--shade", phase ? shadeOf(classes.indexOf(phase)) : "");
    tiles[index].style.setProperty("--shrink", LETTERS_THAT_FIT / longest);
  });
}

// With several decoders, the worst one's fit stands for the rig's.
function fitOf(status) {
  const states = [status, ...(status?.decoders ?? [])].map((each) => each?.fit?.state);
  return Object.keys(FIT).find((state) => states.includes(state));
}

// "Good" is said only when every input was checked, and nothing at all speaks against it.
function health(status) {
  const qualities = Object.values(status?.signal ?? {});
  const troubles = [status?.fault, ...(status?.alarms ?? [])].filter(Boolean);
  const doubted = troubles.some((trouble) => /^(signal|source|samples|link)_/.test(trouble.name));
  if (doubted || qualities.some(isBad) || fitOf(status) === "unfit") return ["bad", "Check"];
  if (!qualities.length) return ["unknown", NOTHING];
  return qualities.includes("unchecked") ? ["unknown", "Wait"] : ["good", "Good"];
}

function drawHealth(status) {
  const [level, word] = health(status), bad = Object.values(status?.signal ?? {}).filter(isBad).length;
  element("health-tile").dataset.health = level;
  say("health", word);
  say("fit", bad ? `${bad} bad input${bad > 1 ? "s" : ""}` : FIT[fitOf(status)] ?? "");
}

function outputNote(channel, index, recent, unit) {
  if (channel.resting) return "forced rest";
  const measured = recent.map((frame) => frame.measured?.[index]).findLast(Number.isFinite);
  return measured === undefined ? `limit ${unit.text(channel.limit_ua)}` : `measured ${unit.rounded(measured)} ${unit.name}`;
}

function drawOutputs(status, recent) {
  const channels = status?.channels ?? [];
  const tiles = fill(element("outputs"), channels.map((channel) => channel.name), () => copyOf("output-template"));
  channels.forEach((channel, index) => {
    const part = (selector) => tiles[index].querySelector(selector), unit = unitOf(channel);
    const ua = status.hidden ? 0 : Math.max(0, ...recent.map((frame) => frame.ua?.[index] ?? 0));
    write(part("h2"), channel.name);
    write(part("b"), status.hidden ? "?" : unit.rounded(ua));
    write(part("small"), unit.name);
    write(part(".under"), status.hidden ? "blinded" : outputNote(channel, index, recent, unit));
    part("i").style.transform = `scaleX(${Math.min(1, ua / channel.limit_ua)})`;
  });
}

function latency(status, frames) {
  const times = frames.map((frame) => frame.ms).filter(Number.isFinite).sort((a, b) => a - b);
  if (!times.length) return NOTHING;
  // A link that is slower than delay_ms holds frames back for longer, and that is no lateness of the loop's.
  const delay = Math.max(status.delay_ms ?? 0, ...frames.map((frame) => frame.held_ms ?? 0));
  const late = times.at(-1) > delay + BUDGET_MS ? ": late" : "";
  return `${times[times.length >> 1].toFixed(1)} ms, at worst ${times.at(-1).toFixed(1)}${late}`;
}

function drawFacts(status, frames) {
  if (!status) return ["latency", "counts", "recording"].forEach((id) => say(id, NOTHING));
  const telling = `${status.missed_deadlines} late frames, ${status.pulses} pulses, ${status.withheld_pulses} withheld, `;
  const failing = status.alarms?.some((alarm) => alarm.name === "recording_failed");
  say("latency", status.hidden ? "blinded" : latency(status, frames));
  say("counts", `${status.pulses === null ? "" : telling}${status.lost_samples} samples lost`);
  say("recording", failing ? "FAILING" : status.session?.split("/").at(-1) ?? "off");
}

export function drawTiles() {
  const { status, frames } = heard;
  drawPhases(status, frames.at(-1));
  drawHealth(status);
  drawOutputs(status, frames.slice(-RECENT_FRAMES));
  drawFacts(status, frames);
}
