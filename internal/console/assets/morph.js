// Brings the page in line with a fresh copy of itself. Elements are kept, by id or else by position,
// so focus, selection, typed text and open details survive.

const idOf = (node) => node.getAttribute?.("id") ?? null;
const top = (element) => element.getBoundingClientRect().top;

function isInView(element) {
  const box = element.getBoundingClientRect();
  return box.bottom > 0 && box.top < innerHeight;
}

export function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of new Set([...fresh.getAttributeNames(), ...old.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  morphChildren(old, fresh);
}

function morphChildren(old, fresh) {
  const spare = Map.groupBy(old.childNodes, (node) => `${node.nodeName} ${idOf(node)}`);
  const wanted = [...fresh.childNodes].map((node) => {
    const kept = spare.get(`${node.nodeName} ${idOf(node)}`)?.shift();
    if (kept) morph(kept, node);
    else if (node.matches?.("[data-row], .event")) node.classList.add("fresh");
    return kept ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = old.firstChild;
  for (const node of wanted) {
    if (node === next) next = node.nextSibling;
    else old.insertBefore(node, next);
  }
}

const rowsInView = () => (scrollY > 0 ? [...document.querySelectorAll("[data-row], .event, .change")].filter(isInView) : []);

// A list marked data-window shows only its newest rows, so an update can push out one that is in use.
export function wouldDisturb(fresh) {
  const focused = document.activeElement.closest("[data-row], .event");
  const opened = [...document.querySelectorAll("[data-row] details[open], details[data-row][open]")].map((d) => d.closest("[data-row]"));
  return [focused, ...opened, ...rowsInView()].some((row) => row?.closest("[data-window]") && idOf(row) && !fresh.getElementById(idOf(row)));
}

// movedAt holds when an update last put a button somewhere new.
export const movedAt = new WeakMap();

export function update(fresh) {
  const focused = document.activeElement;
  const buttons = () => [...document.querySelectorAll("main form[method=post] button")];
  const rows = rowsInView();
  const was = new Map([...rows, ...buttons()].map((element) => [element, top(element)]));

  for (const id of ["nav", "main"]) morph(document.getElementById(id), fresh.getElementById(id));

  if (focused.isConnected && document.activeElement !== focused) focused.focus({ preventScroll: true });
  // The median ignores a row that jumped to the top.
  const shifts = rows.filter((row) => row.isConnected).map((row) => top(row) - was.get(row)).sort((a, b) => a - b);
  scrollBy(0, shifts[shifts.length >> 1] ?? 0);
  for (const button of buttons()) {
    if (!(Math.abs(top(button) - was.get(button)) < 4)) movedAt.set(button, performance.now());
  }
}
