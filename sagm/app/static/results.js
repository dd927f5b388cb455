// A finished fit, and the list of them.

import { button, byId, element } from "./dom.js";
import { noteItem } from "./field.js";
import { address } from "./server.js";

const title = (fit) => `Fit ${fit.number}: ${fit.file}`;

export function drawList(fits, open) {
  const item = (fit) => {
    const verdict = !fit.ok ? "cannot be trusted" : fit.model_ok === false ? "does not fit well" : "can be trusted";
    const time = new Date(fit.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const about = element("span", { className: "hint" }, [fit.traits.join(", "), verdict, time].join(" · "));
    return element("li", {}, button(title(fit), () => open(fit.number), { className: "link" }), about);
  };
  byId("fits").replaceChildren(...fits.map(item));
  byId("fits").hidden = byId("earlier-title").hidden = !fits.length;
}

export function drawReport(fit, change) {
  const download = (text, name) =>
    element("a", { href: address(`fits/${fit.number}/${encodeURIComponent(name)}`), download: name }, `Download ${text}`);
  const links = [download("the report", "report.html"), download("the tables", "tables.zip"), download("the fit", "fit.nc")];
  if (fit.example) links.push(download("the example's file", fit.file));
  byId("report-title").textContent = title(fit);
  byId("downloads").replaceChildren(...links);
  byId("change").hidden = byId("repeat").hidden = !fit.choices;
  byId("change").onclick = () => change();
  byId("repeat-body").replaceChildren(
    element("p", { className: "hint" }, `Run either in the folder that holds ${fit.file}.`),
    ...commands(fit),
    ...code("python", "Python", fit.python ?? ""),
  );
  const advice = fit.advice ?? [], holder = byId("advice");
  holder.hidden = !advice.length;
  holder.querySelector("summary").textContent = `What the report suggests changing (${advice.length})`;
  holder.querySelector("ul").replaceChildren(...advice.map((one) => noteItem(one, change)));
  const frame = byId("page").cloneNode();  // A new frame leaves the browser's history alone.
  frame.src = address(`fits/${fit.number}/report.html`);
  frame.onload = () => growWithContent(frame);
  byId("page").replaceWith(frame);
}

// One command for every shell, unless a name needs quotes that differ between them.
function commands({ command, other_shells: others }) {
  if (!command) return code("command", "Command", "# The command line cannot spell one of these names. Use Python.");
  if (!others) return code("command", "Command", command);
  return Object.entries({ bash: command, ...others })
    .flatMap(([shell, text], at) => code(at ? `command-${at}` : "command", `Command for ${shell}`, text));
}

function code(id, heading, text) {
  const copy = button(`Copy the ${heading.replace("Command", "command")}`, async () => {
    await navigator.clipboard.writeText(text);
    copy.textContent = "Copied";
  });
  return [element("div", { className: "title" }, element("h2", {}, heading), copy), element("pre", { id }, text)];
}

function growWithContent(frame) {
  const content = frame.contentDocument.documentElement;
  new ResizeObserver(() => (frame.style.height = `${content.offsetHeight + 4}px`)).observe(content);
}
