// The page's line to its server, and what it has last heard. feed.py is the other end.

export const KEPT_FRAMES = 180;
const SILENCE_MS = 1500, RETRY_MS = 300;

export const heard = {
  connected: false,
  status: null, // The daemon's, or null if it does not answer.
  frames: [],
  console: null, // The visit, on the console's own page.
  nowS: 0, // The server's clock at the last update. A command carries it, and so tells its own age.
};

// It outlasts a reload, so the server knows the page that armed when it comes back.
sessionStorage.page ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
export const pageId = sessionStorage.page;

export function address(path) {
  const url = new URL(path, location.href), token = new URLSearchParams(location.search).get("token");
  if (token) url.searchParams.set("token", token);
  return url;
}

export const news = new EventTarget(); // "update", and "stopped" with whether the daemon confirmed it.
let socket = null, heardAtMs = performance.now();

// Returns whether the line was there to take it.
export function send(word) {
  const open = socket.readyState === WebSocket.OPEN;
  if (open) socket.send(word);
  return open;
}

// No timer takes part in asking, because a browser slows the timers of a hidden tab.
const askForMore = () => send(document.hidden ? "hidden" : "shown");

function take(update) {
  const last = heard.frames.at(-1), first = update.frames[0];
  const follows = update.status && first && last && first.frame > last.frame;
  const frames = (follows ? heard.frames.concat(update.frames) : update.frames).slice(-KEPT_FRAMES);
  Object.assign(heard, { connected: true, status: update.status, frames, nowS: update.now_s });
  heard.console = update.console ?? heard.console;
  heardAtMs = performance.now();
  news.dispatchEvent(new Event("update"));
  askForMore();
}

function forget() {
  Object.assign(heard, { connected: false, status: null, frames: [] });
  news.dispatchEvent(new Event("update"));
}

export function connect() {
  socket = new WebSocket(address(`live?page=${pageId}`).href.replace(/^http/, "ws"));
  socket.onopen = askForMore;
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    if ("stopped" in message) news.dispatchEvent(new CustomEvent("stopped", { detail: message.stopped }));
    else take(message);
  };
  socket.onclose = () => {
    forget();
    setTimeout(connect, RETRY_MS);
  };
}

// Throws the server's own words if it refuses.
export async function post(path, values = {}) {
  let reply;
  try {
    reply = await fetch(address(path), { method: "POST", body: JSON.stringify(values) });
  } catch {
    throw new Error("the console does not answer; check that it is still running");
  }
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

document.addEventListener("visibilitychange", askForMore);
setInterval(() => performance.now() - heardAtMs > SILENCE_MS && forget(), 200);
