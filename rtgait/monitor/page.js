// Names and messages reach the page through textContent alone. Only the last two seconds are kept.
"use strict";

const COLOURS = ["#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00", "#0072B2", "#BBBBBB"];
const KEPT_FRAMES = 120, BINS = 8, BUDGET_MS = 8.33, SILENCE_MS = 600;
const ADVICE = {
  armed: "Pulses are being delivered.",
  disarmed: "No pulses. Arm with: rtgait ctl arm",
  testing: "A test burst is being delivered.",
};
const element = (id) => document.getElementById(id);
const colour = (index) => COLOURS[index % COLOURS.length];
let frames = [], status = null, heardAt = 0, stopFailure = "", drawing = false;

function say(id, text) {
  if (element(id).textContent !== text) element(id).textContent = text;
}

function bars(id, rows) {
  const parent = element(id);
  while (parent.children.length > rows.length) parent.lastChild.remove();
  rows.forEach(([name, share, text, fill], index) => {
    if (!parent.children[index]) {
      const row = parent.appendChild(document.createElement("div"));
      row.className = "bar";
      row.append(...["span", "div", "span"].map((tag) => document.createElement(tag)));
      row.children[1].append(document.createElement("i"));
    }
    const [label, track, value] = parent.children[index].children;
    label.textContent = name;
    value.textContent = text;
    track.firstChild.style.transform = `scaleX(${Math.min(1, share)})`;
    track.firstChild.style.background = fill;
  });
}

function drawSignal() {
  const canvas = element("signal"), pen = canvas.getContext("2d");
  const width = (canvas.width = canvas.clientWidth), height = (canvas.height = canvas.clientHeight);
  const step = width / KEPT_FRAMES / BINS, strip = 14, newest = frames.at(-1).frame;
  const left = (frame) => (frame.frame - newest + KEPT_FRAMES - 1) * BINS * step;
  const eachBin = (blank, act) =>
    frames.forEach((frame) => frame.blank.forEach((is, bin) => is === blank && act(frame, bin, left(frame) + bin * step)));
  pen.fillStyle = "#30363d";
  eachBin(true, (frame, bin, x) => pen.fillRect(x, 0, step, height - strip));
  for (const frame of frames.filter((each) => each.code >= 0)) {
    pen.fillStyle = colour(frame.code);
    pen.fillRect(left(frame), height - strip, BINS * step + 1, strip);
  }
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

function drawDetails() {
  drawing = false;
  if (!status) return;
  const recent = frames.slice(-3), newest = frames.at(-1);
  bars("phases", status.classes.map((name, index) => {
    const p = newest?.p[index] ?? 0;
    return [name, p, p.toFixed(2) + (newest?.code === index ? " ◀" : ""), colour(index)];
  }));
  bars("outputs", status.channels.map((channel, index) => {
    const ua = Math.max(0, ...recent.map((frame) => frame.ua[index] ?? 0)); // At 20 Hz one frame in three has a pulse.
    const text = channel.resting ? "resting" : `${ua.toFixed(0)} of ${channel.limit_ua.toFixed(0)}`;
    return [channel.name, ua / channel.limit_ua, text, colour(index + 2)];
  }));
  const times = frames.map((frame) => frame.ms).sort((a, b) => a - b);
  bars("latency", [["median", times[times.length >> 1] ?? 0], ["worst in 2 s", times.at(-1) ?? 0]].map(([name, ms]) =>
    [name, ms / BUDGET_MS, ms.toFixed(2) + (ms > BUDGET_MS ? " LATE" : ""), colour(ms > BUDGET_MS ? 5 : 0)]));
  say("counts", `${status.frames} frames, ${status.missed_deadlines} late; ${status.pulses} pulses, ` +
    `${status.withheld_pulses} withheld; ${status.lost_samples} samples lost`);
  const bad = Object.entries(status.signal).filter(([, quality]) => quality !== "ok");
  say("quality", bad.map(([name, quality]) => `${name}: ${quality.toUpperCase()}`).join(", ") || "Every channel is ok.");
  say("recording", status.alarms.some((alarm) => alarm.name === "recording_failed") ? "FAILING" : status.session ?? "Off.");
  if (newest) drawSignal();
  else element("signal").width = 0;
}

function draw() {
  const state = status ? status.state : "gone", fault = status?.fault;
  document.body.dataset.state = state;
  say("state", fault ? `FAULT: ${fault.name}` : status ? state.toUpperCase() : "NO DAEMON");
  say("advice", fault ? `${fault.message}. Then: rtgait ctl reset`
    : ADVICE[state] ?? "The daemon does not answer, so the stimulator's state is unknown. Reconnecting.");
  say("alarm", stopFailure || (status?.alarms ?? []).map((alarm) => `${alarm.name}: ${alarm.message}.`).join("\n"));
  say("warnings", (status?.warnings ?? []).map((warning) => `Warning: ${warning}.`).join("\n"));
  document.title = `${element("state").textContent} - rtgait`;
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
