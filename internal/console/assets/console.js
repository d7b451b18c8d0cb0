// Every page and action works without script. This adds live updates, local times and shortcuts.
import { checkAsTyped } from "./editor.js";
import { showWith } from "./live.js";
import { movedAt } from "./morph.js";
import { sendZones, showTimes } from "./times.js";

showTimes(document);
setInterval(() => showTimes(document, "time.deadline, time.elapsed"), 1000);
document.addEventListener("formdata", sendZones);

// An action's outcome is said once, and not again on a reload.
const address = new URL(location.href);
if (address.searchParams.has("done")) {
  address.searchParams.delete("done");
  history.replaceState(null, "", address);
}

const editing = document.querySelector("form[data-check]");
if (editing) checkAsTyped(editing);

const back = document.getElementById("back");
if (back && history.length > 1) {
  back.hidden = false;
  back.addEventListener("click", () => history.back());
}

const openMenus = () => document.querySelectorAll(".menu[open]");

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.ctrlKey && !event.metaKey && !event.target.matches("input:not([type=range]), select, textarea")) {
    event.preventDefault();
    document.getElementById("find")?.focus();
  } else if (event.key === "Escape") {
    for (const menu of openMenus()) {
      menu.open = false;
      menu.firstElementChild.focus();
    }
  }
});

document.addEventListener("click", (event) => {
  for (const menu of openMenus()) menu.open = menu.contains(event.target);
  // A button that has just slid under the pointer is not the one that the person aimed at.
  if (event.detail > 0 && performance.now() - movedAt.get(event.target) < 600) event.preventDefault();
});

const slider = document.getElementById("at");
if (slider) {
  let isAtPresent = slider.value === slider.max;
  slider.addEventListener("input", () => {
    isAtPresent = slider.value === slider.max;
    showWith("at", isAtPresent ? null : slider.value);
  });
  document.addEventListener("updated", () => {
    if (isAtPresent) slider.value = slider.max;
  });

  const canvas = document.getElementById("canvas");
  canvas.scrollLeft = (canvas.scrollWidth - canvas.clientWidth) / 2;
  const lightEdges = () => {
    const node = canvas.querySelector(".node:hover") ?? canvas.querySelector(".node:focus");
    for (const part of canvas.querySelectorAll("[data-ends]")) part.classList.toggle("lit", part.dataset.ends.split(" ").includes(node?.id));
  };
  for (const type of ["pointerover", "pointerout", "focusin", "focusout", "updated"]) document.addEventListener(type, lightEdges);
}
