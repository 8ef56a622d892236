// Draws a session's timeline from what timeline.py packed. Every name goes onto the canvas or into textContent.
"use strict";

const LEFT = 150, RIGHT = 12, AXIS = 40, GAP = 9, ABSENT = -32768, NARROWEST_S = 0.05;
const POINTER_GAP = 14, MOST_EVENTS_TOLD = 5;
const HEIGHTS = { blocks: 22, signal: 58, phase: 20, current: 52, strides: 64, latency: 46, events: 18 };
const INK = "#222", PALE = "#b9b9b9", CURRENT = "#005a32", CURRENT_PALE = "#a9d8c0", SHAM = "#8e7cc3", TROUBLE = "#d7191c";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("page-data").textContent);
const canvas = element("timeline"), pen = canvas.getContext("2d");
let from = data.start_s, to = data.end_s, width = 0, drawing = false;

const xOf = (seconds) => LEFT + (seconds - from) / (to - from) * width;
const timeOf = (x) => from + (x - LEFT) / width * (to - from);
const THREE_DIGITS = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 3, maximumFractionDigits: 0, roundingPriority: "morePrecision", useGrouping: false,
});
const short = (value) => THREE_DIGITS.format(Math.abs(value) < 1e-9 ? 0 : value);  // As sheet.py's `figure`.

async function unpack(track) {
  const bytes = Uint8Array.from(atob(track.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  track.values = new Int16Array(await new Response(stream).arrayBuffer());
}

// The points of a track that fall under one column of pixels: at least one.
function under(track, column) {
  const place = (x) => Math.floor((timeOf(LEFT + x) - data.start_s) / track.step_s);
  const first = Math.max(0, place(column));
  return track.values.subarray(first, Math.max(first + 1, place(column + 1)));
}

// The lowest, highest and mean of a track under one column of pixels, or null where it has no value.
function reading(track, column) {
  let low = Infinity, high = -Infinity, sum = 0, count = 0;
  for (const value of under(track, column)) {
    if (value === ABSENT) continue;
    low = Math.min(low, value); high = Math.max(high, value); sum += value; count += 1;
  }
  return count ? { low: low * track.unit, high: high * track.unit, mean: sum / count * track.unit } : null;
}

const columns = (track) => Array.from({ length: width }, (_, column) => reading(track, column));
const extreme = (pick, list, key) => pick(...list.filter(Boolean).map((each) => each[key]));

function text(words, x, y, align = "left", colour = INK, most = undefined) {
  pen.fillStyle = colour; pen.textAlign = align;
  pen.fillText(words, x, y, most);
}

function box(colour, x, y, wide, high) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, wide, high);
}

// Labels a lane's range, and returns a function that fills one column between two values.
function scale(top, height, low, high) {
  if (!Number.isFinite(low + high)) return Object.assign(() => {}, { yOf: () => NaN });
  if (high === low) high = low + 1;
  text(short(high), LEFT - 4, top + 5, "right", "#666");
  text(short(low), LEFT - 4, top + height - 4, "right", "#666");
  const yOf = (value) => top + (high - value) / (high - low) * height;
  const fill = (colour, column, a, b) => box(colour, LEFT + column, yOf(b), 1, Math.max(1, yOf(a) - yOf(b)));
  return Object.assign(fill, { yOf });
}

function span(colour, start, end, top, height) {
  const left = Math.max(LEFT, xOf(start)), right = Math.min(LEFT + width, xOf(end));
  if (right >= left) box(colour, left, top, Math.max(2, right - left), height);
  return [left, right];
}

const LANES = {
  blocks(lane, top, height) {
    for (const block of lane.blocks) {
      const [left, right] = span(block.colour + "80", block.start_s, block.end_s, top, height);
      if (right < left) continue;
      box("#fff", left, top, 1, height);
      if (right - left > pen.measureText(block.name).width + 6) text(block.name, (left + right) / 2, top + height / 2, "center");
    }
  },
  signal(lane, top, height) {
    const lows = columns(lane.low), highs = columns(lane.high);
    const fill = scale(top, height, extreme(Math.min, lows, "low"), extreme(Math.max, highs, "high"));
    lows.forEach((low, column) => {
      const high = highs[column], before = lows[column - 1];
      if (!low || !high) return;
      fill(PALE, column, low.low, high.high);
      // Reaching to the column before makes a line of single samples.
      const least = before ? Math.min(low.mean, highs[column - 1].mean) : low.mean;
      fill(INK, column, least, before ? Math.max(high.mean, before.mean) : high.mean);
    });
  },
  phase(lane, top, height) {
    for (let column = 0; column < width; column++) {
      const codes = under(lane.codes, column), counts = data.classes.map(() => 0);
      for (const code of codes) if (code >= 0) counts[code] += 1;
      let y = top;
      counts.forEach((count, code) => {
        box(data.classes[code].colour, LEFT + column, y, 1, height * count / codes.length);
        y += height * count / codes.length;
      });
    }
  },
  current(lane, top, height) {
    const sent = columns(lane.sent), sham = columns(lane.sham);
    const fill = scale(top, height, 0, extreme(Math.max, [...sent, ...sham], "high"));
    for (const [currents, pale, dark] of [[sham, SHAM + "50", SHAM], [sent, CURRENT_PALE, CURRENT]]) {
      currents.forEach((each, column) => {
        if (!each?.high) return;
        fill(pale, column, 0, each.high);
        fill(dark, column, 0, each.mean);
      });
    }
  },
  strides(lane, top, height) {
    const shown = lane.at_s.map((_, index) => index).filter((index) => lane.at_s[index] >= from && lane.at_s[index] <= to);
    const usual = shown.filter((index) => !lane.left_out[index]);
    let low = Infinity, high = -Infinity;
    for (const index of usual.length ? usual : shown) {
      low = Math.min(low, lane.values[index]); high = Math.max(high, lane.values[index]);
    }
    const margin = Math.max(0.15 * (high - low), 0.05 * Math.abs(high));
    [low, high] = [low - margin, high + margin];
    const { yOf } = scale(top, height, low, high), size = shown.length > width ? 1.5 : 4;
    for (const index of shown) {
      const y = yOf(Math.min(high, Math.max(low, lane.values[index])));
      box(lane.left_out[index] ? PALE : INK, xOf(lane.at_s[index]) - size / 2, y - size / 2, size, size);
    }
  },
  latency(lane, top, height) {
    const latencies = columns(lane.ms);
    const fill = scale(top, height, 0, Math.max(lane.budget_ms, extreme(Math.max, latencies, "high")));
    latencies.forEach((each, column) => each && fill(each.high > lane.budget_ms ? TROUBLE : INK, column, 0, each.high));
    box(PALE, LEFT, fill.yOf(lane.budget_ms), width, 1);
  },
  events(lane, top, height) {
    for (const trouble of [false, true]) {
      for (const event of lane.events) {
        if (event.trouble === trouble) span(trouble ? TROUBLE : INK, event.at_s, event.at_s, top, height);
      }
    }
  },
};

function drawLosses(bottom) {
  for (const [start, end] of data.gaps) span("#55555566", start, end, 0, bottom);
  const inGap = (start, end) => data.gaps.some((gap) => gap[0] <= end && start <= gap[1]);
  columns(data.lost).forEach((lost, column) => {
    const start = timeOf(LEFT + column) - data.lost.step_s, end = timeOf(LEFT + column + 1) + data.lost.step_s;
    if (lost?.high && !inGap(start, end)) box(TROUBLE + "55", LEFT + column, 0, 1, bottom);
  });
}

function drawAxis(top) {
  const rough = (to - from) * 90 / width, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= rough);
  box(INK, LEFT, top, width, 1);
  for (let tick = Math.ceil(from / step); tick * step <= to; tick++) {
    box(INK, xOf(tick * step), top, 1, 5);
    text(String(Number((tick * step).toFixed(3))), xOf(tick * step), top + 14, "center");
  }
  text("time, s", LEFT + width / 2, top + 31, "center");
}

function draw() {
  drawing = false;
  const bottom = data.lanes.reduce((sum, lane) => sum + HEIGHTS[lane.kind] + GAP, GAP), ratio = devicePixelRatio;
  canvas.style.height = `${bottom + AXIS}px`;
  width = Math.max(50, Math.floor(canvas.clientWidth) - LEFT - RIGHT);
  [canvas.width, canvas.height] = [canvas.clientWidth * ratio, (bottom + AXIS) * ratio];
  pen.scale(ratio, ratio);
  pen.textBaseline = "middle";
  let top = GAP;
  for (const lane of data.lanes) {
    const height = HEIGHTS[lane.kind];
    box("#f6f6f6", LEFT, top, width, height);
    pen.font = "13px system-ui, sans-serif";
    text(lane.name, 0, top + height / 2, "left", INK, LEFT - 12);
    pen.font = "11px system-ui, sans-serif";
    LANES[lane.kind](lane, top, height);
    top += height + GAP;
  }
  drawLosses(bottom);
  pen.font = "12px system-ui, sans-serif";
  drawAxis(bottom);
  element("timeline-view").textContent = `${from.toFixed(2)} s to ${to.toFixed(2)} s`;
}

function show(start, length) {
  element("timeline-pointer").hidden = true;  // It tells of what was under the pointer before.
  length = Math.min(Math.max(length, NARROWEST_S), data.end_s - data.start_s);
  from = Math.min(Math.max(start, data.start_s), data.end_s - length);
  to = from + length;
  if (!drawing) requestAnimationFrame(draw);
  drawing = true;
}

function zoom(factor, around = (from + to) / 2) {
  factor = Math.max(factor, NARROWEST_S / (to - from));
  show(around - (around - from) * factor, (to - from) * factor);
}

const range = (low, high) => short(low) === short(high) ? short(low) : `${short(low)} to ${short(high)}`;

// What each kind of lane holds under a column of pixels, in words. Nothing if it has no value there.
const READOUTS = {
  blocks: (lane, column, at) => lane.blocks.find((block) => block.start_s <= at && at < block.end_s)?.name,
  signal(lane, column) {
    const low = reading(lane.low, column), high = reading(lane.high, column);
    return low && high ? range(low.low, high.high) : "blanked or lost";
  },
  phase: (lane, column) => [...new Set(under(lane.codes, column))].map((code) => data.classes[code]?.name ?? "none").join(", "),
  current(lane, column) {
    const sent = reading(lane.sent, column), sham = reading(lane.sham, column);
    return (sent || sham) && short(sent?.high ?? 0) + (sham?.high ? ` (${short(sham.high)} not delivered)` : "");
  },
  strides(lane, column, at) {
    const index = lane.at_s.findLastIndex((start) => start <= at);
    if (index < 0 || at > lane.end_s[index]) return null;
    return short(lane.values[index]) + (lane.left_out[index] ? ` (left out: ${lane.left_out[index]})` : "");
  },
  latency(lane, column) {
    const decided = reading(lane.ms, column), whole = reading(lane.latency_ms, column);
    return decided && `${short(decided.high)}${decided.high > lane.budget_ms ? ", late" : ""} (latency ${short(whole.high)})`;
  },
  events(lane, column) {
    const near = lane.events.filter((event) => Math.abs(xOf(event.at_s) - LEFT - column) <= 4);
    const more = near.length > MOST_EVENTS_TOLD ? [`and ${near.length - MOST_EVENTS_TOLD} more: zoom in`] : [];
    return [...near.slice(0, MOST_EVENTS_TOLD).map((event) => event.text), ...more].join("\n");
  },
};

function tell(event) {
  const pointer = element("timeline-pointer"), column = Math.floor(event.offsetX - LEFT), at = timeOf(event.offsetX);
  pointer.hidden = column < 0 || column >= width;
  if (pointer.hidden) return;
  const readouts = data.lanes.map((lane) => [lane.name, READOUTS[lane.kind](lane, column, at)]);
  const lines = readouts.filter(([, words]) => words).map(([name, words]) => `${name}: ${words}`);
  pointer.textContent = [`${at.toFixed(3)} s`, ...lines].join("\n");
  pointer.classList.remove("wide");
  pointer.classList.toggle("wide", pointer.offsetHeight > innerHeight);  // For a long note.
  const fitsRight = event.clientX + POINTER_GAP + pointer.offsetWidth < innerWidth;
  const left = fitsRight ? event.clientX + POINTER_GAP : event.clientX - POINTER_GAP - pointer.offsetWidth;
  pointer.style.left = `${Math.max(0, left)}px`;
  pointer.style.top = `${Math.max(0, Math.min(event.clientY + POINTER_GAP, innerHeight - pointer.offsetHeight))}px`;
}

function listen() {
  const move = (share) => show(from + share * (to - from), to - from);
  const actions = { "+": () => zoom(0.5), "-": () => zoom(2), "0": () => show(0, Infinity), ArrowLeft: () => move(-0.4), ArrowRight: () => move(0.4) };
  for (const button of document.querySelectorAll("button[data-key]")) button.onclick = actions[button.dataset.key];
  canvas.onkeydown = (event) => actions[event.key]?.();
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;  // The wheel alone scrolls the page. A pinch comes with Ctrl.
    event.preventDefault();
    zoom(2 ** (Math.sign(event.deltaY) * Math.min(1, Math.abs(event.deltaY) / 200)), timeOf(event.offsetX));
  }, { passive: false });
  let held = null;
  canvas.onpointerdown = (event) => { held = timeOf(event.offsetX); canvas.setPointerCapture(event.pointerId); };
  canvas.onpointerup = canvas.onpointercancel = () => { held = null; };
  canvas.onpointermove = (event) => held === null ? tell(event) : show(from + held - timeOf(event.offsetX), to - from);
  const hidePointer = () => { element("timeline-pointer").hidden = true; };
  canvas.onpointerleave = hidePointer;
  addEventListener("scroll", hidePointer);
  canvas.ondblclick = (event) => zoom(0.2, timeOf(event.offsetX));
  addEventListener("resize", () => show(from, to - from));
}

function addLegend() {
  const others = { "pulses": CURRENT, "pulses not delivered (sham, or no stimulator)": SHAM, "lost samples": TROUBLE + "55", "not stored": "#55555566", "fault, alarm or late": TROUBLE };
  for (const [name, colour] of [...data.classes.map((each) => [each.name, each.colour]), ...Object.entries(others)]) {
    const entry = element("timeline-legend").appendChild(document.createElement("span"));
    entry.textContent = name;
    entry.style.borderLeftColor = colour;
  }
}

const tracks = [data.lost, ...data.lanes.flatMap(Object.values).filter((value) => value.step_s)];
Promise.all(tracks.map(unpack)).then(() => { addLegend(); listen(); draw(); });
