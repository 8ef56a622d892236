// Find each channel's amplitudes by test bursts. Nothing reaches the rig until it is confirmed.
import { act, dayOf, notInVisit, press, refuse, show } from "./act.js";
import { copyOf, element, fill, make, rangeText, say, stepOf, unitOf, write } from "./dom.js";
import { heard } from "./line.js";

const LEVELS = ["threshold", "maximum"];
const plain = (ua) => Number(ua.toPrecision(4)); // A fine converter gives 179.993 for 180.

export const isDone = (state) => state.joined && heard.status?.channels.length && !state.unconfirmed.length;

// What a series has measured, else what this visit has confirmed, else the subject's last, else on emulators the rig's own.
function offerFor(channel, { visit, offer, series }) {
  const measured = series[channel.name]?.proposal ?? {};
  if (Object.keys(measured).length) return ["Measured", { threshold_ua: null, ...measured }];
  if (visit.amplitudes[channel.name]) return ["Earlier in this visit", visit.amplitudes[channel.name]];
  if (offer?.amplitudes[channel.name]) return [`Visit ${offer.number}, ${dayOf(offer)}`, offer.amplitudes[channel.name]];
  return heard.status.emulated && channel.maximum_ua ? ["The emulated rig's own", channel] : [];
}

// One channel's form.
class ChannelForm {
  constructor(channel) {
    this.channel = channel;
    this.unit = unitOf(channel);
    this.form = copyOf("channel-template");
    this.lastBurstUa = null;
    this.bursting = false;
    write(this.part(".name"), channel.name);
    this.form.querySelectorAll(".unit").forEach((node) => write(node, this.unit.name));
    this.put("trial", stepOf(channel));
    this.fillIn(heard.console.unconfirmed.includes(channel.name) ? {} : heard.console.visit.amplitudes[channel.name]);
    this.on(".less", () => this.nudge(-1));
    this.on(".more", () => this.nudge(1));
    this.on(".test", () => this.test());
    this.on(".series button", () => this.series());
    this.on(".offer button", () => this.fillIn(offerFor(this.channel, heard.console)[1]));
    for (const level of LEVELS) this.on(`[data-level="${level}"] button`, () => this.put(level, this.lastBurstUa));
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.confirm();
    });
  }

  part = (selector) => this.form.querySelector(selector);
  on = (selector, listener) => this.part(selector).addEventListener("click", listener);

  put(field, ua) {
    this.form.elements[field].value = Number.isFinite(ua) ? this.unit.exact(ua) : "";
  }

  // NaN unless it is plainly a number. "1,500" could be 1.5 or 1500, so it is none.
  read(field) {
    const text = this.form.elements[field].value.trim();
    return /^\d+(\.\d+|,\d\d?)?$/.test(text) ? Math.round(1000 * this.unit.ua * Number(text.replace(",", "."))) / 1000 : NaN;
  }

  fillIn(amplitudes) {
    for (const level of LEVELS) this.put(level, amplitudes[`${level}_ua`]);
  }

  nudge(direction) {
    const step = stepOf(this.channel), ua = (this.read("trial") || 0) + direction * step;
    this.put("trial", Math.min(this.channel.limit_ua, Math.max(step, ua)));
  }

  async test() {
    const current_ua = this.read("trial"), result = this.part(".result");
    if (Number.isNaN(current_ua)) return refuse(`type the test current as a number, in ${this.unit.name}`);
    [this.bursting, this.lastBurstUa] = [true, null];
    const burst = (await act("test", { channel: this.channel.name, current_ua, press: press() }))?.reply;
    [this.bursting, this.lastBurstUa] = [false, burst ? Math.min(current_ua, plain(burst.delivered_ua)) : null];
    const measured = burst?.measured_ua ? `, measured ${this.unit.text(plain(burst.measured_ua))}` : "";
    write(result, burst ? `Gave ${burst.pulses} pulses of up to ${this.unit.text(this.lastBurstUa)}${measured}.` : "No whole burst was given.");
  }

  series() {
    const up_to_ua = this.read("top"), { signal, kind } = this.form.elements;
    if (!signal.value) return refuse("choose the input in which the response will show");
    if (Number.isNaN(up_to_ua)) return refuse(`type the highest current of the series as a number, in ${this.unit.name}`);
    act("series", { channel: this.channel.name, signal: signal.value, kind: kind.value, up_to_ua, press: press() });
  }

  drawSeries({ series }) {
    const inputs = heard.status.inputs.filter((name) => heard.status.signal[name] !== "two-level");
    fill(this.form.elements.signal, ["", ...inputs], (name) => make("option", { value: name }, name || "Choose…"));
    write(this.part(".found"), series[this.channel.name]?.notes.join(" ") ?? "");
    this.part(".series").hidden = !inputs.length;
  }

  typed() {
    return { threshold_ua: this.hasThreshold ? this.read("threshold") : null, maximum_ua: this.read("maximum") };
  }

  confirm() {
    const amplitudes = this.typed();
    if (Object.values(amplitudes).some(Number.isNaN)) return refuse(`type each amplitude as a number, in ${this.unit.name}`);
    act("amplitudes", { channel: this.channel.name, amplitudes, press: press() });
  }

  draw(channel, state) {
    this.channel = channel;
    const kept = state.visit.amplitudes[channel.name], confirmed = !state.unconfirmed.includes(channel.name);
    const [origin, offered] = offerFor(channel, state);
    if (JSON.stringify(kept) !== this.kept && confirmed) this.fillIn(kept); // As changed during a walk.
    this.kept = JSON.stringify(kept);
    this.hasThreshold = (kept ?? channel).threshold_ua !== null || heard.status.hidden && !kept;
    const unchanged = confirmed && JSON.stringify(this.typed()) === this.kept;
    this.form.classList.toggle("confirmed", unchanged);
    write(this.part(".verdict"), unchanged ? "✓ Confirmed" : "Not confirmed");
    this.part(".confirm").hidden = unchanged;
    this.part(".offer").hidden = !offered || (confirmed && origin !== "Measured");
    this.drawSeries(state);
    if (offered) write(this.part(".offer p"), `${origin}: ${rangeText(channel, offered)}`);
    this.part('[data-level="threshold"]').hidden = !this.hasThreshold;
    this.part(".test").disabled = this.bursting || heard.status.state !== "disarmed";
    for (const button of this.form.querySelectorAll(".level button")) button.disabled = this.lastBurstUa === null;
  }
}

const forms = new WeakMap();

export function draw(state) {
  const early = notInVisit(state);
  say("amplitudes-text", early || "Raise the test current step by step. The threshold is the level between bursts, just under the first twitch; 0 gives none. The maximum gives the full movement.");
  show("channels", !early);
  show("to-walk", isDone(state));
  if (early) return;
  const { channels } = heard.status;
  const nodes = fill(element("channels"), channels.map((channel) => [state.visit.id, channel.name, channel.limit_ua]), (_, index) => {
    const made = new ChannelForm(channels[index]);
    forms.set(made.form, made);
    return made.form;
  });
  nodes.forEach((node, index) => forms.get(node).draw(channels[index], state));
}
