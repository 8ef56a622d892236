// Record a calibration walk and train, or take a model that there is.
import { notInVisit, show } from "./act.js";
import { element, say } from "./dom.js";
import { heard } from "./line.js";

export const isDone = (state) => state.joined && state.calibrated;

function text({ visit, calibrated }) {
  if (calibrated) return `The calibration is from ${visit.models_from}. Check that the phase follows the foot: stance on the ground, and swing in the air.`;
  return "Let the subject walk at the pace that you will use, and then press Record. There is no stimulation.";
}

export function draw(state) {
  const early = notInVisit(state), ready = !early && !state.job.running;
  const hasModel = ready && !state.rig.recording_only && !state.calibrated;
  say("calibrate-text", early || text(state));
  show("to-amplitudes", ready && state.calibrated);
  show("calibrate", ready);
  say("calibrate", state.calibrated ? "Record again" : "Record and train");
  element("calibrate").classList.toggle("primary", !state.calibrated);
  show("use-last-model", hasModel && state.last_calibrated);
  say("use-last-model", `Use the calibration of visit ${state.last_calibrated}`);
  show("use-rig-model", hasModel && heard.status.emulated);
}
