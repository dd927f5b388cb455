// Planning a trial: its form, and the plan with its files.

import { byId, element, fillOptions } from "./dom.js";
import { title } from "./results.js";
import { address, ask } from "./server.js";

const form = byId("plan-form"), holder = byId("planned"), status = byId("plan-status"), side = holder.parentNode;
const FILES = {
  "field-book.xlsx": "Download the field book",
  "field-book.csv": "The same as CSV",
  "map.pdf": "Download the map",
  "plan.txt": "Download the advice",
};
let latest = 0, shown = null;  // The number of the last request, and the boxes that gave the plan on screen.

const boxes = () => Object.fromEntries(new FormData(form));

// A control that does not apply is hidden, and is not sent.
function showWhatApplies(unkept) {
  for (const input of form.querySelectorAll("input")) {
    const control = input.closest(".control"), kinds = control.dataset.kinds;
    const isKnown = form.elements.like.value && input.name.endsWith("cv");
    control.hidden = input.disabled = Boolean(isKnown || (kinds && !kinds.includes(form.elements.kind.value)));
  }
  byId("plan-unit").textContent = form.elements.spacing.value.trim() ? "metres" : "plots";
  const lost = unkept?.like === form.elements.like.value ? unkept.lost : [];
  byId("plan-unkept").replaceChildren(...lost.map((text) => element("li", {}, text)));
  drawStatus();
}

function drawStatus() {
  const isOutdated = holder.classList.toggle("outdated", shown !== null && shown !== JSON.stringify(boxes()));
  status.textContent = holder.ariaBusy === "true" ? "Making the plan…" : isOutdated ? "The form has changed since this plan. Make the plan again." : "";
  status.hidden = !status.textContent;
}

// In a narrow window the plan is below the form.
function bringIntoView() {
  side.scrollTop = 0;
  side.scrollIntoView({ block: getComputedStyle(side).position === "sticky" ? "nearest" : "start" });
}

export function drawPlanForm({ plan: choices, unkept }, fits) {
  const earlier = fits.filter((fit) => fit.ok).map((fit) => [String(fit.number), title(fit)]);
  const isGone = choices.like && !earlier.some(([number]) => number === choices.like);
  const gone = isGone ? [[choices.like, `Fit ${choices.like}, which cannot be used`]] : [];
  fillOptions(form.elements.like, [["", "No earlier fit"], ...earlier, ...gone], choices.like);
  for (const [name, value] of Object.entries(choices)) form.elements[name].value = value;
  showWhatApplies(unkept);
}

function drawPlan(plan, sent) {
  const list = (heading, items) => items.length && element("div", {}, element("h2", {}, heading), element("ul", {}, ...items.map((text) => element("li", {}, text))));
  const [headings, ...rows] = plan.table;
  const row = (cells, tag) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  const link = ([name, text]) => element("a", { href: address(`plan/${name}`, sent), download: "" }, text);
  const map = (pages, site) => {
    const name = plan.maps.length > 1 ? `The map of site ${site + 1}` : "The map";
    const images = pages.map((src, at) => element("img", { src, alt: `${name}, page ${at + 1}: each plot's number, and what to sow in it` }));
    return element("details", { open: !site }, element("summary", {}, name), element("div", { className: "scroll map", tabIndex: 0, role: "region", ariaLabel: name }, ...images));
  };
  const parts = [
    element("p", { id: "plan-advice" }, plan.advice),
    element("p", {}, plan.title),
    element("p", { className: "downloads" }, ...Object.entries(FILES).map(link)),
    element("table", {}, element("thead", {}, row(headings, "th")), element("tbody", {}, ...rows.map((cells) => row(cells, "td")))),
    element("img", { src: plan.curve, alt: "The chance of a firm answer to each question, against the number of blocks" }),
    list("No number of blocks will show", plan.unanswerable),
    list("This assumes", plan.assumed),
    ...plan.maps.map(map),
    element("p", { className: "hint" }, "A long map is cut short here. Its download has every page."),
  ];
  holder.replaceChildren(...parts.filter(Boolean));
  shown = JSON.stringify(sent);
  bringIntoView();
}

function drawError({ text, control }) {
  const input = form.elements[control], error = element("p", { className: "error", role: "alert" }, text);
  holder.replaceChildren();
  shown = null;
  if (!input || input.disabled) return holder.append(error);
  holder.append(element("p", { className: "hint" }, "There is no plan yet. Mend the box that is marked."));
  input.closest(".control").append(error);
  input.ariaInvalid = "true";
  input.focus();
}

export function wirePlan(state, remember) {
  form.oninput = ({ target }) => {
    state.plan[target.name] = target.value;
    remember();
    showWhatApplies(state.unkept);
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const sent = boxes(), mine = ++latest;
    for (const error of form.querySelectorAll(".error")) error.remove();
    for (const input of form.elements) input.ariaInvalid = null;
    holder.ariaBusy = "true";
    drawStatus();
    bringIntoView();
    const draw = await ask("POST", "plan", sent).then((plan) => () => drawPlan(plan, sent), (error) => () => drawError(error));
    if (mine !== latest) return;
    draw();
    holder.ariaBusy = "false";
    drawStatus();
  };
}
