// Notes, from the console or a paired phone. A note that was not stored stays in its box.
import { element, say, sentence } from "./dom.js";
import { post } from "./line.js";

element("note-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const box = element("note"), text = box.value;
  try {
    await post("do/note", { text });
    if (box.value === text) box.value = "";
    box.blur(); // Space is STOP again.
    say("note-result", `Recorded: ${text}`);
  } catch (error) {
    say("note-result", `NOT recorded. ${sentence(error.message)}`);
  }
});
