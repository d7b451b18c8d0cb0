// Keeps a page current. The stream says only that something changed, and the page fetches itself again.
import { update, wouldDisturb } from "./morph.js";
import { showTimes } from "./times.js";

const states = {
  connecting: ["Connecting", "Pause live updates"],
  live: ["Live", "Pause live updates"],
  paused: ["Paused", "Resume live updates"],
  held: ["Show new", "Updates wait, because they would push out what you are reading"],
  offline: ["Offline", "The server does not answer; trying again"],
};
const button = document.getElementById("live");
const source = new URL(document.getElementById("main").dataset.source ?? location.href, location.href);
source.searchParams.delete("done");
let stream, retry, wake;
let isPaused = false, isStale = false, isAsked = false, isFetching = false;

function show(state) {
  if (button.dataset.state === state) return;
  button.dataset.state = state;
  [button.textContent, button.title] = states[state];
}

async function fetchPage(force) {
  const response = await fetch(source);
  if (response.status === 401) return location.reload();
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (isPaused && !force) return;
  if (!force && wouldDisturb(fresh)) return show("held");
  if (force) history.replaceState(null, "", source);
  showTimes(fresh);
  update(fresh);
  document.dispatchEvent(new Event("updated"));
  show(isPaused ? "paused" : "live");
}

// One fetch at a time, with a rest in proportion, so that a heavy page on a busy graph stays cheap.
async function refresh(asked = false) {
  isStale = true;
  isAsked ||= asked;
  if (asked) wake?.();
  if (isFetching) return;
  isFetching = true;
  while (isStale) {
    const force = isAsked, began = performance.now();
    isStale = isAsked = false;
    await fetchPage(force).catch(reconnectSoon);
    if (isAsked) continue;
    await new Promise((resolve) => setTimeout((wake = resolve), Math.max(500, 4 * (performance.now() - began))));
  }
  isFetching = false;
}

function disconnect() {
  clearTimeout(retry);
  stream?.close();
}

function reconnectSoon() {
  disconnect();
  show("offline");
  retry = setTimeout(() => (connect(), refresh()), 3000);
}

// A hidden tab lets go of its stream, since browsers allow few connections to one host.
function connect() {
  disconnect();
  if (isPaused) return show("paused");
  if (document.hidden) return;
  stream = new EventSource(button.dataset.stream);
  stream.onopen = () => show("live");
  stream.onmessage = () => refresh();
  stream.onerror = reconnectSoon;
  stream.addEventListener("ended", () => location.reload());
}

// showWith shows the page with one parameter changed, or removed if the value is null.
export function showWith(name, value) {
  if (value === null) source.searchParams.delete(name);
  else source.searchParams.set(name, value);
  refresh(true);
}

if (button) {
  show("connecting");
  button.hidden = false;
  button.addEventListener("click", () => {
    if (button.dataset.state === "held") return refresh(true);
    isPaused = !isPaused;
    connect();
  });
  document.addEventListener("visibilitychange", connect);
  addEventListener("pagehide", disconnect);
  connect();
}
