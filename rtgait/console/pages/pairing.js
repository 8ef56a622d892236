// Pairing a phone or a tablet. Nothing listens beyond this computer until Pair is pressed.
import { act, show } from "./act.js";
import { element, fill, make, say } from "./dom.js";

const option = ({ network, address }) =>
  make("option", { value: address }, address === "127.0.0.1" ? "This computer only" : `${network}: ${address}`);

element("pairing").addEventListener("toggle", async () => {
  if (element("pairing").open) fill(element("network"), (await act("networks"))?.reply ?? [], option);
});
element("pair").addEventListener("click", () => act("pair", { address: element("network").value }));

export function drawPairing({ pairing }) {
  say("pairing-title", pairing ? "Pairing is on" : "Pair a phone or tablet");
  show("unpaired", !pairing);
  show("paired", pairing);
  say("pairing-url", pairing?.url ?? "");
  if (pairing && element("pairing-code").src !== pairing.code) element("pairing-code").src = pairing.code;
}
