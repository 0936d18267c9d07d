// Asks the server for the run's state, again and again, and shows it.

import { drawCharts } from "./charts.js";
import { drawNetwork, number, short } from "./network.js";

const POLL_MS = 700;
const STATES = ["missing", "lost", "cut", "late", "up"]; // the order of the list of nodes

const element = (id) => document.getElementById(id);
let network, showNetwork, showCharts, slots = [], chosenSlot = null, shown = "", wake = () => {}, asked = false;

async function ask(path) {
  const reply = await fetch(path);
  if (!reply.ok) throw new TypeError(reply.statusText);
  return reply.text();
}

function item(text, className = "") {
  return Object.assign(document.createElement("li"), { textContent: text, className });
}

function open(described) {
  [network, chosenSlot] = [described, null];
  document.title = element("title").textContent = network.title;
  element("subtitle").textContent = network.subtitle;
  element("flow").replaceChildren(new Option("all flows together", ""));
  network.flows.forEach((id, flow) => element("flow").add(new Option(short(id, 60), flow)));
  showNetwork = drawNetwork(element("network"), network);
  showCharts = drawCharts(network);
}

function show(state) {
  const { frame, series, states } = state;
  for (const [id, text] of Object.entries(state.figures)) element(id).textContent = text;
  element("key").textContent = showNetwork(frame, states);
  showCharts(state, frame && chosenSlot !== null ? series.time[frame.index] : null);
  const order = [...states.keys()].sort((a, b) => STATES.indexOf(states[a]) - STATES.indexOf(states[b]));
  element("nodes").replaceChildren(...order.map((node) => item(`${network.nodes[node]} ${states[node]}`, states[node])));
  element("events").replaceChildren(...state.events.map(({ time, text }) => item(`${number(time)} s: ${text}`)));
  slots = series.slot;
  element("slider").max = Math.max(slots.length - 1, 0);
  if (!asked) element("slider").value = frame ? frame.index : 0;
  element("instant").textContent = frame ? `slot ${slots[frame.index].toLocaleString("en")}, ${number(series.time[frame.index])} s` : "";
  element("newest").disabled = chosenSlot === null;
}

async function refresh() {
  asked = false;
  const text = await ask(`state?flow=${element("flow").value}&slot=${chosenSlot ?? ""}`);
  if (text === shown && !element("newest").disabled === (chosenSlot !== null)) return;
  const state = JSON.parse(text);
  element("status").textContent = state.status;
  element("run").hidden = !state.run;
  if (state.run && state.run !== network?.run) {
    const described = JSON.parse(await ask("network"));
    if (described.run) open(described);
    asked = true; // the choices were those of another run
    return;
  }
  if (state.run) show(state);
  shown = text;
}

function choose(slot) {
  [chosenSlot, asked] = [slot, true];
  wake();
}

element("slider").addEventListener("input", (event) => choose(slots[event.target.value] ?? null));
element("newest").addEventListener("click", () => choose(null));
element("flow").addEventListener("change", () => choose(chosenSlot));

for (;;) {
  try {
    if (!document.hidden) await refresh();
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    shown = "";
    element("status").textContent = `fadenum watch does not answer (${error.message}). This is the last that it sent.`;
  }
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, asked && !document.hidden ? 0 : POLL_MS);
  });
}
