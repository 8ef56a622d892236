// Names and messages reach the page through textContent alone. Only the last two seconds are kept.
"use strict";

const COLOURS = ["#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00", "#0072B2", "#BBBBBB"];
const KEPT_FRAMES = 120, BINS = 8, BUDGET_MS = 8.33, SILENCE_MS = 600;
const ADVICE = {
  armed: "Pulses may be delivered at any moment.",
  disarmed: "No pulses. Arm with: rtgait ctl arm",
  testing: "A test burst is being delivered.",
};
const BLINDED_ADVICE = "The blocks are blinded, so this page does not show whether pulses are being delivered.";
const FIT = {
  "not checked": "Whether the signal fits the model is not checked.",
  "still checking": "Still checking whether the signal fits the model.",
  fits: "The signal fits the model.",
  unfit: "The signal does NOT fit the model.",
};
const RECENT_FRAMES = 3; // At 20 Hz one frame in three has a pulse.
const element = (id) => document.getElementById(id);
const colour = (index) => COLOURS[index % COLOURS.length];
let frames = [], status = null, heardAt = 0, stopFailure = "", drawing = false;

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const say = (id, text) => write(element(id), text);
const sentence = (text) => text.replace(/\.?$/, ".");

function bars(id, rows) {
  const parent = element(id);
  while (parent.children.length > rows.length) parent.lastChild.remove();
  rows.forEach(([name, share, text, fill, minor], index) => {
    if (!parent.children[index]) {
      const row = parent.appendChild(document.createElement("div"));
      row.className = "bar";
      row.append(...["span", "div", "span"].map((tag) => document.createElement(tag)));
      row.children[1].append(document.createElement("i"));
    }
    const [label, track, value] = parent.children[index].children;
    parent.children[index].classList.toggle("minor", Boolean(minor));
    write(label, name);
    write(value, text);
    track.firstChild.style.transform = `scaleX(${Math.min(1, share)})`;
    track.firstChild.style.background = fill;
  });
}

function drawSignal() {
  const canvas = element("signal"), pen = canvas.getContext("2d");
  const width = (canvas.width = canvas.clientWidth), height = (canvas.height = canvas.clientHeight);
  const step = width / KEPT_FRAMES / BINS, strip = status.hidden ? height : 14, newest = frames.at(-1).frame;
  const left = (frame) => (frame.frame - newest + KEPT_FRAMES - 1) * BINS * step;
  const eachBin = (blank, act) =>
    frames.forEach((frame) => frame.blank.forEach((is, bin) => is === blank && act(frame, bin, left(frame) + bin * step)));
  for (const frame of frames.filter((each) => each.code >= 0)) {
    pen.fillStyle = colour(frame.code);
    pen.fillRect(left(frame), height - strip, BINS * step + 1, strip);
  }
  if (status.hidden) return; // Blanks, artefacts and evoked responses would show which block is running.
  pen.fillStyle = "#30363d";
  eachBin(true, (frame, bin, x) => pen.fillRect(x, 0, step, height - strip));
  const names = Object.keys(status.signal), count = Math.max(...frames.map((frame) => frame.low.length));
  const lane = (height - strip) / count;
  pen.font = "15px system-ui";
  for (let channel = 0; channel < count; channel++) {
    let low = Infinity, high = -Infinity;
    eachBin(false, (frame, bin) => {
      low = Math.min(low, frame.low[channel][bin]);
      high = Math.max(high, frame.high[channel][bin]);
    });
    const y = (value) => lane * (channel + 0.95 - (0.9 * (value - low)) / (high - low || 1));
    pen.fillStyle = "#f2f2f2";
    eachBin(false, (frame, bin, x) => {
      const top = y(frame.high[channel][bin]);
      pen.fillRect(x, top, step, Math.max(1, y(frame.low[channel][bin]) - top));
    });
    const label = low > high ? names[channel] : `${names[channel]}  ${low.toPrecision(2)} to ${high.toPrecision(2)}`;
    pen.fillStyle = "#000";
    pen.fillRect(0, lane * channel, pen.measureText(label).width + 12, 22);
    pen.fillStyle = "#fff";
    pen.fillText(label, 6, lane * channel + 16);
  }
}

// Each channel's current and, under it, what a stimulator that measures its pulses last reported.
function outputRows() {
  const recent = frames.slice(-RECENT_FRAMES);
  return status.channels.flatMap((channel, index) => {
    const fill = colour(index + 2);
    if (status.hidden) return [[channel.name, 0, "hidden", fill]];
    const ua = Math.max(0, ...recent.map((frame) => frame.ua?.[index] ?? 0));
    const text = channel.resting ? "resting" : `${ua.toFixed(0)} of ${channel.limit_ua.toFixed(0)}`;
    const asked = [channel.name, ua / channel.limit_ua, text, fill];
    if (!recent.at(-1)?.measured?.length) return [asked];
    const measured = recent.map((frame) => frame.measured?.[index]).findLast(Number.isFinite);
    return [asked, ["measured", Math.max(0, measured ?? 0) / channel.limit_ua, measured?.toFixed(0) ?? "no pulse", fill, true]];
  });
}

function drawLatency() {
  // A link that is slower than delay_ms holds frames back for longer, and that is no lateness of the loop's.
  const delay = Math.max(status.delay_ms ?? 0, ...frames.map((frame) => frame.held_ms ?? 0)), budget = delay + BUDGET_MS;
  const times = frames.map((frame) => frame.ms).filter(Number.isFinite).sort((a, b) => a - b);
  const rows = [["median", times[times.length >> 1] ?? 0], ["worst in 2 s", times.at(-1) ?? 0]];
  say("latency-note", status.hidden ? "hidden" // A pulse takes time to send.
    : `ms, against ${delay >= 0.5 ? `a delay of ${delay.toFixed(0)} ms and ` : ""}the ${BUDGET_MS} ms budget`);
  bars("latency", status.hidden ? [] : rows.map(([name, ms]) =>
    [name, ms / budget, ms.toFixed(2) + (ms > budget ? " LATE" : ""), colour(ms > budget ? 5 : 0)]));
  const pulses = status.hidden ? "" : `${status.pulses} pulses, ${status.withheld_pulses} withheld; `;
  say("counts", `${status.frames} frames, ${status.missed_deadlines} late; ${pulses}${status.lost_samples} samples lost`);
}

function drawDetails() {
  drawing = false;
  if (!status) return;
  const newest = frames.at(-1);
  bars("phases", status.classes.map((name, index) => {
    const p = newest?.p[index] ?? 0;
    return [name, p, p.toFixed(2) + (newest?.code === index ? " ◀" : ""), colour(index)];
  }));
  say("outputs-note", status.hidden ? "blinded" : "µA, against the limit");
  bars("outputs", outputRows());
  drawLatency();
  const bad = Object.entries(status.signal).filter(([, quality]) => quality !== "ok");
  say("quality", bad.map(([name, quality]) => `${name}: ${quality.toUpperCase()}`).join(", ") || "Every channel is ok.");
  say("fit", FIT[status.fit?.state] ?? "");
  const failing = status.alarms?.some((alarm) => alarm.name === "recording_failed");
  say("recording", failing ? "FAILING" : status.session ?? "Off.");
  say("signal-note", status.hidden ? "blinded; only the phases of the last 2 s" : "last 2 s, in the source's units; blanks shaded");
  if (newest) drawSignal();
  else element("signal").width = 0;
}

// The heading and the line under it. Blinding hides neither a fault nor that current may flow.
function headline() {
  if (!status) return ["NO DAEMON", "The daemon does not answer, so the stimulator's state is unknown. Reconnecting."];
  if (status.fault) return [`FAULT: ${status.fault.name}`, `${sentence(status.fault.message)} Then: rtgait ctl reset`];
  const state = status.state.toUpperCase(), live = status.state === "armed" || status.state === "testing";
  if (status.hidden && live) return [`${state}: may be stimulating`, BLINDED_ADVICE];
  return [state, ADVICE[status.state] ?? ""];
}

function context() {
  const block = status?.hidden ? "Blinded" : status?.block && `Block: ${status.block}`;
  const blocks = status?.blocks, place = blocks && (blocks.finished ? "All blocks have run" : `${blocks.number} of ${blocks.of}`);
  return [block, place, status?.interlock && `Interlock: ${status.interlock}`].filter(Boolean).join(" · ");
}

function draw() {
  const [heading, advice] = headline(), fit = status?.fit;
  document.body.dataset.state = status?.state ?? "gone";
  document.body.dataset.hidden = Boolean(status?.hidden);
  say("state", heading);
  say("advice", advice);
  say("context", context());
  const alarms = (status?.alarms ?? []).map((alarm) => `${alarm.name}: ${sentence(alarm.message)}`);
  say("alarm", [stopFailure, ...alarms].filter(Boolean).join("\n"));
  say("unfit", fit?.state === "unfit" ? [FIT.unfit, ...(fit.causes ?? []).map(sentence)].join("\n") : "");
  say("warnings", (status?.warnings ?? []).map((warning) => `Warning: ${sentence(warning)}`).join("\n"));
  if (document.title !== `${heading} - rtgait`) document.title = `${heading} - rtgait`;
  if (!drawing) requestAnimationFrame(drawDetails);
  drawing = true;
}

function forget() {
  [frames, status] = [[], null];
  draw();
}

async function stop() {
  try {
    const reply = await fetch("stop", { method: "POST", signal: AbortSignal.timeout(1500) });
    if (!reply.ok) throw new Error(await reply.text());
    stopFailure = "";
  } catch {
    stopFailure = "STOP was not confirmed. Use the stimulator's own switch.";
  }
  draw();
}

let events = null;
// A browser allows six connections to one server. Hidden tabs give theirs up, so that STOP always finds one.
function listen() {
  events?.close();
  forget();
  if (document.hidden) return;
  events = new EventSource("events");
  events.onerror = () => (events.readyState === EventSource.CLOSED ? setTimeout(listen, 300) : forget());
  events.onmessage = (event) => {
    const update = JSON.parse(event.data);
    heardAt = performance.now();
    status = update.status;
    if (status.state === "disarmed") stopFailure = "";
    frames = update.frames.length ? frames.concat(update.frames).slice(-KEPT_FRAMES) : [];
    draw();
  };
}

element("stop").addEventListener("pointerdown", stop);
element("stop").addEventListener("click", stop);
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape" && event.key !== " ") return;
  event.preventDefault();
  if (!event.repeat) stop();
});
document.addEventListener("visibilitychange", listen);
setInterval(() => status && performance.now() - heardAt > SILENCE_MS && forget(), 100);
listen();
