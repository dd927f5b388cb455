// A finished fit, and the list of them.

import { button, byId, element } from "./dom.js";
import { noteItem } from "./field.js";
import { address, ask } from "./server.js";

const title = (fit) => `Fit ${fit.number}: ${fit.name || fit.file}`;

export function drawList(fits, open, remove) {
  const item = (fit) => {
    const verdict = !fit.ok ? "cannot be trusted" : fit.model_ok === false ? "does not fit well" : "can be trusted";
    const time = new Date(fit.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    return element(
      "li",
      {},
      button(title(fit), () => open(fit.number), { className: "link" }),
      element("span", { className: "hint" }, [fit.traits.join(", "), verdict, time].join(" · ")),
      button("Remove", () => remove(fit.number), { className: "link", ariaLabel: `Remove fit ${fit.number}` }),
      fit.changes && element("p", { className: "hint changes" }, `Changed from the one before: ${fit.changes.join("; ")}`),
    );
  };
  byId("fits").replaceChildren(...fits.map(item));
  byId("fits").hidden = byId("earlier-title").hidden = !fits.length;
}

// The server names each download after the trial.
const download = (text, path, properties = {}) =>
  element("a", { href: address(path, { save: 1 }), download: "", ...properties }, text);

async function drawPictures(fit) {
  const item = ({ fit: at, kind, of }) => {
    const name = [kind, of].filter(Boolean).join(", ");
    const link = (form) =>
      download(form, `fits/${fit.number}/pictures/${at}/${kind}.${form.toLowerCase()}`, { ariaLabel: `${name} as ${form}` });
    return element("li", {}, `${name}: `, link("SVG"), " ", link("PDF"));
  };
  const items = await ask("GET", `fits/${fit.number}/pictures`).then((all) => all.map(item), (error) => [error.text]);
  byId("pictures").querySelector("ul").replaceChildren(...items);
}

export function drawReport(fit, change, rename) {
  const link = (text, name) => download(`Download ${text}`, `fits/${fit.number}/${encodeURIComponent(name)}`);
  const links = [link("the report", "report.html"), link("the tables", "tables.zip"), link("the fit", "fit.nc")];
  if (fit.example) links.push(link("the example's file", fit.file));
  byId("report-title").textContent = title(fit);
  Object.assign(byId("fit-name"), { value: fit.name ?? "", onchange: ({ target }) => rename(fit.number, target.value) });
  byId("downloads").replaceChildren(...links);
  byId("pictures").querySelector("ul").replaceChildren();
  Object.assign(byId("pictures"), { open: false, ontoggle: ({ target }) => target.open && drawPictures(fit) });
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
