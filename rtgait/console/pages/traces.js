// The last seconds of each input, under a strip of the decided phases.
import { copyOf, element, fill, make, say, write } from "./dom.js";
import { heard, KEPT_FRAMES } from "./line.js";

const SHADES = ["#0072b2", "#b5428a", "#007a5a", "#8a6d00", "#5b4bb5", "#b84a00", "#3d7f94", "#666"];
const BINS = 8; // The daemon sends the lowest and highest sample of each eighth of a frame.
const QUALITIES = {
  unused: "not decoded, so not checked",
  unchecked: "not checked yet",
  ok: "good",
  "two-level": "good, an on/off switch",
  flat: "flat: check its cable",
  dead: "too quiet: check its contact",
  saturated: "too loud: check the reference",
  nan: "no numbers: check the device",
};

export const shadeOf = (code) => SHADES[code % SHADES.length];
export const isBad = (quality) => !["unused", "unchecked", "ok", "two-level"].includes(quality);

// Clears the canvas, and returns a pen for which it is KEPT_FRAMES wide, with the newest frame at the right.
function penFor(canvas, frames) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const step = canvas.width / KEPT_FRAMES, newest = frames.at(-1)?.frame;
  return { pen: canvas.getContext("2d"), step, left: (frame) => (frame.frame - newest + KEPT_FRAMES - 1) * step };
}

function drawPhases(frames) {
  const canvas = element("phase-strip"), { pen, step, left } = penFor(canvas, frames);
  for (const frame of frames.filter((each) => each.code >= 0)) {
    pen.fillStyle = shadeOf(frame.code);
    pen.fillRect(left(frame), 0, step + 1, canvas.height);
  }
}

// Blanked bins hold the stimulus artefact, so they are left out, and the signal sets the scale.
function drawLane(canvas, frames, input) {
  const { pen, step, left } = penFor(canvas, frames), bins = [];
  for (const frame of frames.filter((each) => each.low[input])) {
    frame.blank.forEach((blank, bin) => {
      if (!blank && Number.isFinite(frame.low[input][bin])) bins.push({ x: left(frame) + (bin * step) / BINS, low: frame.low[input][bin], high: frame.high[input][bin] });
    });
  }
  const low = Math.min(...bins.map((bin) => bin.low)), high = Math.max(...bins.map((bin) => bin.high));
  const y = (value) => canvas.height * (high > low ? 0.94 - (0.88 * (value - low)) / (high - low) : 0.5);
  for (const bin of bins) pen.lineTo(bin.x, y(bin.high));
  for (const bin of bins.reverse()) pen.lineTo(bin.x, y(bin.low));
  Object.assign(pen, { fillStyle: "#2c4756", strokeStyle: "#2c4756", lineWidth: 1.2 * devicePixelRatio, lineJoin: "bevel" });
  pen.fill();
  pen.stroke();
}

function legendEntry(name, code) {
  const entry = make("span", {}, name);
  entry.style.setProperty("--shade", shadeOf(code));
  return entry;
}

export function drawTraces() {
  const { status, frames } = heard, qualities = status?.signal ?? {};
  const inputs = (status?.inputs ?? Object.keys(qualities)).map((name) => [name, qualities[name] ?? "unused"]);
  const drawn = status?.hidden ? 0 : Math.max(0, ...frames.map((frame) => frame.low.length));
  fill(element("legend"), status?.classes ?? [], legendEntry);
  drawPhases(frames);
  const lanes = fill(element("lanes"), inputs.map(([name]) => name), () => copyOf("lane-template"));
  element("lanes").style.setProperty("--lanes", inputs.length || 1);
  inputs.forEach(([name, quality], input) => {
    const [label, verdict, canvas] = ["b", "span", "canvas"].map((tag) => lanes[input].querySelector(tag));
    write(label, name);
    write(verdict, QUALITIES[quality] ?? quality);
    verdict.classList.toggle("bad", isBad(quality));
    canvas.hidden = input >= drawn;
    if (!canvas.hidden) drawLane(canvas, frames, input);
  });
  say("traces-note", status?.hidden ? "The signals are not shown while the blocks are blinded." : "");
}
