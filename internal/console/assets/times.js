// The server writes times in UTC. These show them, and read them, in the visitor's own zone.

const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
const today = new Intl.DateTimeFormat(undefined, clock);
const otherDay = new Intl.DateTimeFormat(undefined, { ...clock, year: "numeric", month: "short", day: "numeric" });

function timeLeft(milliseconds) {
  const seconds = Math.round(milliseconds / 1000);
  if (seconds <= 0) return "now";
  if (seconds < 120) return `in ${seconds} s`;
  if (seconds < 7200) return `in ${Math.round(seconds / 60)} min`;
  if (seconds < 259200) return `in ${Math.round(seconds / 3600)} h`;
  return `in ${Math.round(seconds / 86400)} days`;
}

// timeSince writes a span as the server does.
function timeSince(milliseconds) {
  const seconds = Math.max(0, Math.floor(milliseconds / 1000));
  const units = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
  const first = units.findIndex(([, size]) => seconds >= size || size === 1);
  const [[name, size], [lesserName, lesserSize] = []] = units.slice(first);
  const rest = Math.floor((seconds % size) / lesserSize);
  return `${Math.floor(seconds / size)} ${name}` + (rest ? ` ${rest} ${lesserName}` : "");
}

export function showTimes(root, selector = "time") {
  const now = new Date();
  for (const time of root.querySelectorAll(selector)) {
    const at = new Date(time.dateTime);
    const format = at.toDateString() === now.toDateString() ? today : otherDay;
    if (time.matches(".elapsed")) time.textContent = timeSince(now - at);
    else time.textContent = time.matches(".deadline") ? timeLeft(at - now) : format.format(at);
  }
}

export function sendZones({ target: form, formData }) {
  for (const { name, value } of form.querySelectorAll("[type=datetime-local]")) {
    if (!value) continue;
    const east = -new Date(value).getTimezoneOffset();
    const hoursAndMinutes = new Date(Math.abs(east) * 60000).toISOString().slice(11, 16);
    formData.set(`${name}_zone`, (east < 0 ? "-" : "+") + hoursAndMinutes);
  }
}
