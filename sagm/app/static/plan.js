// Planning a trial: its form, and the plan with its files.

import { byId, element, fillOptions } from "./dom.js";
import { title } from "./results.js";
import { address, ask } from "./server.js";

const form = byId("plan-form"), holder = byId("planned");
const FILES = {
  "field-book.xlsx": "Download the field book",
  "field-book.csv": "The same as CSV",
  "map.pdf": "Download the map",
  "plan.txt": "Download the advice",
};
let latest = 0;

// A control that does not apply is hidden, and is not sent.
function showWhatApplies() {
  for (const input of form.querySelectorAll("input")) {
    const control = input.closest(".control"), kinds = control.dataset.kinds;
    const isKnown = form.elements.like.value && input.name.endsWith("cv");
    control.hidden = input.disabled = Boolean(isKnown || (kinds && !kinds.includes(form.elements.kind.value)));
  }
}

export function drawPlanForm(choices, fits) {
  const earlier = fits.filter((fit) => fit.ok).map((fit) => [String(fit.number), title(fit)]);
  const isGone = choices.like && !earlier.some(([number]) => number === choices.like);
  const gone = isGone ? [[choices.like, `Fit ${choices.like}, which cannot be used`]] : [];
  if ((choices.like ?? "") !== form.elements.like.value) holder.classList.add("outdated");
  fillOptions(form.elements.like, [["", "No earlier fit"], ...earlier, ...gone], choices.like);
  for (const [name, value] of Object.entries(choices)) form.elements[name].value = value;
  showWhatApplies();
}

function drawPlan(plan, sent) {
  const list = (heading, items) => items.length && element("div", {}, element("h2", {}, heading), element("ul", {}, ...items.map((text) => element("li", {}, text))));
  const [headings, ...rows] = plan.table;
  const row = (cells, tag) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  const link = ([name, text]) => element("a", { href: address(`plan/${name}`, sent), download: "" }, text);
  const parts = [
    element("p", { id: "plan-advice" }, plan.advice),
    element("p", {}, plan.title),
    element("p", { className: "downloads" }, ...Object.entries(FILES).map(link)),
    element("table", {}, element("thead", {}, row(headings, "th")), element("tbody", {}, ...rows.map((cells) => row(cells, "td")))),
    element("img", { src: plan.curve, alt: "The chance of a firm answer to each question, against the number of blocks" }),
    list("No number of blocks will show", plan.unanswerable),
    list("This assumes", plan.assumed),
    element("img", { src: plan.map, alt: "The field, with each plot's number and crop" }),
  ];
  holder.replaceChildren(...parts.filter(Boolean));
}

function drawError({ text, control }) {
  const input = form.elements[control], error = element("p", { className: "error", role: "alert" }, text);
  holder.replaceChildren();
  if (!input || input.disabled) return holder.append(error);
  input.closest(".control").append(error);
  input.ariaInvalid = "true";
  input.focus();
}

export function wirePlan(choices, remember) {
  form.oninput = ({ target }) => {
    choices[target.name] = target.value;
    holder.classList.add("outdated");
    remember();
    showWhatApplies();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const sent = Object.fromEntries(new FormData(form)), mine = ++latest;
    for (const error of form.querySelectorAll(".error")) error.remove();
    for (const input of form.elements) input.ariaInvalid = null;
    holder.ariaBusy = "true";
    const draw = await ask("POST", "plan", sent).then((plan) => () => drawPlan(plan, sent), (error) => () => drawError(error));
    if (mine !== latest) return;
    draw();
    holder.ariaBusy = "false";
    holder.classList.remove("outdated");
  };
}
