// STOP: the button and its keys. One press sends one disarm.
import { element, say } from "./dom.js";
import { heard, news, post, send } from "./line.js";

const PATIENCE_MS = 1500;
let waiting = null;

function answered(confirmed) {
  clearTimeout(waiting);
  say("stop-failure", confirmed ? "" : "STOP was not confirmed. Use the stimulator's own switch.");
}

const stopByRequest = () => post("stop").then(() => answered(true), () => answered(false));

function stop() {
  const byLine = heard.connected && send("stop");
  if (!byLine) stopByRequest();
  clearTimeout(waiting);
  waiting = setTimeout(() => {
    answered(false);
    if (byLine) stopByRequest(); // The line may have died without a word.
  }, PATIENCE_MS);
  news.dispatchEvent(new Event("stopping"));
}

// It acts when the finger lands. The click that follows counts only if no pointer made it, as with Enter.
element("stop").addEventListener("pointerdown", stop);
element("stop").addEventListener("click", (event) => event.detail === 0 && stop());

const takesWords = (field) => field.type === "text" && field.inputMode !== "decimal";
const isStopKey = (event) => event.key === "Escape" || (event.key === " " && !takesWords(event.target));
document.addEventListener("keydown", (event) => {
  if (!isStopKey(event)) return;
  event.preventDefault();
  if (!event.repeat) stop();
});
// Otherwise Space would also press whichever button has the focus.
document.addEventListener("keyup", (event) => isStopKey(event) && event.preventDefault());

news.addEventListener("stopped", (event) => answered(event.detail));
news.addEventListener("update", () => heard.status?.state === "disarmed" && say("stop-failure", ""));
