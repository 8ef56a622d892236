// Where every page starts: the live view, and on the console the steps of a visit beside it.
import "./stop.js";
import "./notes.js";
import { role } from "./dom.js";
import { drawHeadline } from "./headline.js";
import { connect, news } from "./line.js";
import { drawTiles } from "./tiles.js";
import { drawTraces } from "./traces.js";

let drawing = false;

news.addEventListener("update", () => {
  drawHeadline(); // Also in a hidden tab, whose title shows the state.
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    drawTiles();
    drawTraces();
  });
});
connect();
if (role === "console") import("./steps.js");
