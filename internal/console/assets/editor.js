// Shows the verdict on a workflow as it would be with what is typed. The server stores none of it.
import { morph } from "./morph.js";

const pause = 200;

export function checkAsTyped(form) {
  let timer, pending;

  async function check(signal) {
    const response = await fetch(form.dataset.check, { method: "POST", body: new URLSearchParams(new FormData(form)), signal });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok) throw new Error(fresh.querySelector("main .message")?.textContent ?? response.statusText);
    for (const id of ["publishing", "verdict", "chart"]) morph(document.getElementById(id), fresh.getElementById(id));
  }

  form.addEventListener("input", () => {
    // Publishing takes the saved draft, which is no longer what the page shows.
    document.getElementById("publish").disabled = true;
    clearTimeout(timer);
    pending?.abort();
    const { signal } = (pending = new AbortController());
    const explain = (error) => signal.aborted || (document.getElementById("verdict").textContent = `This could not be checked: ${error.message}`);
    timer = setTimeout(() => check(signal).catch(explain), pause);
  });
}
