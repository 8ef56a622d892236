// The figures that are read from across the room, and the small print.
import { copyOf, element, fill, say, unitOf, write } from "./dom.js";
import { heard } from "./line.js";
import { isBad, shadeOf } from "./traces.js";

const BUDGET_MS = 8.33;
const RECENT_FRAMES = 7; // At 10 Hz one frame in six has a pulse.
const LETTERS_THAT_FIT = 6;
const NOTHING = "–";
const FIT = { fits: "fits the model", unfit: "does not fit", "still checking": "checking the fit", "not checked": "fit not checked" };

function drawPhase(status, newest) {
  const name = status?.classes[newest?.code] ?? NOTHING, certainty = newest?.p[newest.code], figure = element("phase");
  write(figure.firstChild, name);
  figure.style.setProperty("--shade", name === NOTHING ? "" : shadeOf(newest.code));
  const longest = Math.max(LETTERS_THAT_FIT, ...(status?.classes ?? []).map((each) => each.length));
  figure.style.setProperty("--shrink", LETTERS_THAT_FIT / longest);
  say("certainty", Number.isFinite(certainty) ? `${Math.round(100 * certainty)} % certain` : "");
}

// "Good" is said only when every input was checked, and nothing at all speaks against it.
function health(status) {
  const qualities = Object.values(status?.signal ?? {});
  const troubles = [status?.fault, ...(status?.alarms ?? [])].filter(Boolean);
  const doubted = troubles.some((trouble) => /^(signal|source|samples|link)_/.test(trouble.name));
  if (doubted || qualities.some(isBad) || status?.fit?.state === "unfit") return ["bad", "Check"];
  if (!qualities.length) return ["unknown", NOTHING];
  return qualities.includes("unchecked") ? ["unknown", "Wait"] : ["good", "Good"];
}

function drawHealth(status) {
  const [level, word] = health(status), bad = Object.values(status?.signal ?? {}).filter(isBad).length;
  element("health-tile").dataset.health = level;
  say("health", word);
  say("fit", bad ? `${bad} bad input${bad > 1 ? "s" : ""}` : FIT[status?.fit?.state] ?? "");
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
  say("counts", `${status.hidden ? "" : telling}${status.lost_samples} samples lost`);
  say("recording", failing ? "FAILING" : status.session?.split("/").at(-1) ?? "off");
}

export function drawTiles() {
  const { status, frames } = heard;
  drawPhase(status, frames.at(-1));
  drawHealth(status);
  drawOutputs(status, frames.slice(-RECENT_FRAMES));
  drawFacts(status, frames);
}
