// A finished fit, and the list of them.

import { button, byId, element, replaceKeepingFocus } from "./dom.js";
import { noteItem } from "./field.js";
import { address, ask } from "./server.js";

export const title = (fit) => `Fit ${fit.number}: ${fit.name || fit.file}`;

export function drawList(fits, open, remove) {
  const item = (fit) => {
    const verdict = !fit.ok ? "failed its checks" : fit.model_ok === false ? "does not fit well" : "passed its checks";
    const time = new Date(fit.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    return element(
      "li",
      {},
      button(title(fit), () => open(fit.number), { className: "link" }),
      element("span", { className: "hint" }, [fit.traits.join(", "), ...(fit.harvest_only ? ["the harvest alone"] : []), verdict, time].join(" · ")),
      button("Remove", () => remove(fit.number), { className: "link", ariaLabel: `Remove fit ${fit.number}` }),
      fit.changes && element("p", { className: "hint changes" }, `Changed from the one before: ${fit.changes.join("; ")}`),
    );
  };
  replaceKeepingFocus(byId("fits"), fits.map(item), () => byId("fits").querySelector("button") ?? document.querySelector("section:not([hidden]) h1"));
  byId("fits").hidden = byId("earlier-title").hidden = !fits.length;
}

// The server names each download after its fit, so a download waits for a name that is on its way.
let naming = null;
function download(text, path, properties = {}) {
  const onclick = (event) => {
    if (!naming) return;
    event.preventDefault();
    naming.then(() => event.target.click());
  };
  return element("a", { href: address(path, { save: 1 }), download: "", onclick, ...properties }, text);
}

async function drawPictures(fit) {
  const item = ({ title, of }, at) => {
    const name = [title, of].filter(Boolean).join(", ");
    const link = (form) =>
      download(form, `fits/${fit.number}/pictures/${at}.${form.toLowerCase()}`, { ariaLabel: `${name} as ${form}` });
    return element("li", {}, `${name}: `, link("SVG"), " ", link("PDF"));
  };
  const items = await ask("GET", `fits/${fit.number}/pictures`).then((all) => all.map(item), (error) => [error.text]);
  byId("pictures").querySelector("ul").replaceChildren(...items);
}

// `texts` are those to copy. It resolves once the report is in its frame.
export function drawReport(fit, texts, { change, rename, plan }) {
  const link = (text, name) => download(`Download ${text}`, `fits/${fit.number}/${encodeURIComponent(name)}`);
  const links = [link("the report", "report.html"), link("the tables", "tables.zip"), link("the fit", "fit.nc")];
  if (fit.example) links.push(link("the example's file", fit.file));
  byId("report-title").textContent = title(fit);
  byId("harvest-only").hidden = !fit.harvest_only;
  byId("fit-name").value = fit.name ?? "";
  byId("fit-name").onchange = ({ target }) => (naming = rename(target.value).finally(() => (naming = null)));
  byId("plan-next").onclick = plan;
  byId("downloads").replaceChildren(...links);
  byId("pictures").querySelector("ul").replaceChildren();
  Object.assign(byId("pictures"), { open: false, ontoggle: ({ target }) => target.open && drawPictures(fit) });
  byId("change").hidden = !fit.choices;
  byId("repeat").hidden = !texts.python;
  byId("for-a-paper").hidden = !texts.methods;
  byId("methods-body").replaceChildren(...code("methods", "Methods", texts.methods));
  byId("change").onclick = () => change();
  byId("repeat-body").replaceChildren(
    element("p", { className: "hint" }, `Run either in the folder that holds ${fit.file}.`),
    ...commands(texts),
    ...code("python", "Python", texts.python),
  );
  const advice = fit.advice ?? [], holder = byId("advice");
  holder.hidden = !advice.length;
  holder.querySelector("summary").textContent = `What the report suggests changing (${advice.length})`;
  holder.querySelector("ul").replaceChildren(...advice.map((one) => noteItem(one, change)));
  return drawFrame("page", `fits/${fit.number}/report.html`);
}

export async function drawFrame(id, path) {
  const frame = byId(id).cloneNode();  // A new frame leaves the browser's history alone.
  frame.src = address(path);
  byId(id).replaceWith(frame);
  await new Promise((resolve) => (frame.onload = resolve));
  const content = frame.contentDocument.documentElement;
  for (const dead of content.querySelectorAll("button")) dead.remove();  // No script runs in the frame.
  const grow = () => (frame.style.height = `${content.offsetHeight + 4}px`);
  grow();
  new ResizeObserver(grow).observe(content);
}

// One command for every shell, unless a name needs quotes that differ between them.
function commands({ command, other_shells: others }) {
  if (!command) return code("command", "Command", "# The command line cannot spell one of these names. Use Python.");
  if (!others) return code("command", "Command", command);
  return Object.entries({ bash: command, ...others })
    .flatMap(([shell, text], at) => code(at ? `command-${at}` : "command", `Command for ${shell}`, text));
}

function code(id, heading, text) {
  const copy = button(`Copy the ${heading.replace(/^(Command|Methods)/, (word) => word.toLowerCase())}`, async () => {
    await navigator.clipboard.writeText(text);
    copy.textContent = "Copied";
  });
  return [element("div", { className: "title" }, element("h2", {}, heading), copy), element("pre", { id }, text)];
}
