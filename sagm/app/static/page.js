// The way through the page: open a file, describe the trial, fit it, and read the report.

import { button, byId, fillOptions } from "./dom.js";
import { drawField, drawRows } from "./field.js";
import { Form } from "./form.js";
import { drawList, drawReport } from "./results.js";
import { ask, isSavedFit, upload } from "./server.js";

const POLL = 250;  // milliseconds
const saved = JSON.parse(sessionStorage.getItem("sagm") ?? "{}");
const state = { view: "start", file: null, choices: {}, shown: null, ...saved, columns: [] };
const { sections, folder, limit } = await ask("GET", "start");
const form = new Form(sections, state, changed);
let fits = [], problem = null, running = false, reading = null, readAgain = false, replacing = false;

function remember() {
  sessionStorage.setItem("sagm", JSON.stringify({ ...state, columns: [] }));
}

function show(view) {
  state.view = view;
  remember();
  const reachable = { start: true, trial: state.file, report: fits.length };
  for (const step of document.querySelectorAll("nav button")) {
    const here = step.dataset.view === view;
    byId(step.dataset.view).hidden = !here;
    step.ariaCurrent = here ? "step" : null;
    step.disabled = !reachable[step.dataset.view];
  }
  byId("earlier").hidden = view === "trial";
  drawBar();
  byId(view).querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function drawBar() {
  byId("bar").hidden = !running && state.view !== "trial";
  byId("ready").hidden = running;
  byId("running").hidden = !running;
}

function complain(error) {
  if (!error.text) throw error;
  if (state.view === "report") show("start");
  if (state.view === "start") return Object.assign(byId("start-error"), { hidden: false, textContent: error.text });
  problem = error;
  form.showError(error);
  const link = button("Show me", () => form.goTo(error.control), { className: "link" });
  byId("verdict").replaceChildren("Something needs mending first. ", link);
}

async function busy(task) {
  byId("start-error").hidden = true;
  document.body.classList.add("busy");
  await task().catch(complain);
  document.body.classList.remove("busy");
}

// Opening a file

async function take(file, keepChoices) {
  const kept = await upload(file, limit);
  if (!(await isSavedFit(file))) return open(kept, keepChoices ? state.choices : {});
  show("start");
  await follow(await ask("POST", `uploads/${kept.id}/open`));
}

async function open(file, choices) {
  Object.assign(state, { file, choices });
  drawField({}, goTo);
  await look();
  show("trial");
  await read();
}

// The columns of the chosen sheet. Roles are guessed only where no trait is left.
async function look(mayGuess = true) {
  const { sheet = "", encoding = "" } = state.choices;
  const seen = await ask("GET", `uploads/${state.file.id}?${new URLSearchParams({ sheet, encoding })}`)
    .catch((error) => ({ columns: [], sheets: [], error }));
  Object.assign(state, { columns: seen.columns, unreadable: seen.error, lost: [] });
  if (!seen.error) {
    state.lost = form.prune();
    if (mayGuess && !state.choices.traits?.length) Object.assign(state.choices, seen.guess);
    state.choices.sheet = seen.sheets.length > 1 ? seen.sheet : "";
  }
  byId("file-name").textContent = state.file.name;
  byId("control-sheet").hidden = seen.sheets.length < 2;
  fillOptions(byId("sheet"), seen.sheets.map((name) => [name, name]), seen.sheet);
  drawChoices();
}

// Describing the trial

function drawChoices() {
  remember();
  form.draw();
  drawRows(state.columns, form.roles());
}

function changed(name) {
  const reopened = name === "sheet" || name === "encoding";
  if (!reopened && state.columns.length) form.prune();
  state.lost = [];
  remember();
  setTimeout(drawChoices);  // By then the focus has moved on, and can be kept.
  return reopened ? look().then(read) : read();
}

const goTo = (control) => form.goTo(control);
const choices = () => ({ ...state.choices, crops: form.crops });

// One reading at a time. Changes that come meanwhile are read together afterwards.
function read() {
  readAgain = true;
  reading ??= readUntilCurrent().finally(() => (reading = null));
  return reading;
}

async function readUntilCurrent() {
  byId("field").ariaBusy = "true";
  byId("verdict").textContent = "Reading the field…";
  let field;
  while (readAgain) {
    readAgain = false;
    field = state.unreadable
      ? { error: state.unreadable }
      : await ask("POST", `uploads/${state.file.id}/field`, choices()).catch((error) => ({ error }));
  }
  const lost = state.lost.map((name) => ({ text: `This file has no column "${name}", so its role was cleared.` }));
  drawField({ ...field, notes: [...lost, ...(field.notes ?? [])] }, goTo);
  byId("field").ariaBusy = "false";
  form.showError((problem = null));
  const count = field.notes?.length, notes = !count ? "" : count > 1 ? ` and its ${count} notes` : " and its note";
  byId("verdict").textContent = `Ready. Check the field${notes}, then fit it.`;
  if (field.error && state.view === "trial") complain(field.error);
}

// Fitting

async function fit() {
  if (running) return;
  await (problem ? read() : reading);
  if (problem) return form.goTo(problem.control);
  await follow(await ask("POST", `uploads/${state.file.id}/fit`, choices()));
}

async function follow(status) {
  running = true;
  drawBar();
  byId("stop").focus();
  try {
    for (; status.state === "running"; status = await ask("GET", "run")) {
      byId("step").textContent = status.step;
      byId("left").textContent = status.left ? `${status.left} in this step` : "";
      byId("progress").value = status.share;
      await new Promise((resolve) => setTimeout(resolve, POLL));
    }
  } finally {
    running = false;
    drawBar();
  }
  if (status.state === "done") return listFits().then(() => showFit(status.number));
  await reading;
  byId("fit").focus();
  if (status.state === "stopped") byId("verdict").textContent = "The fit was stopped. Your choices are as they were.";
  else complain(status.error);
  if (problem) form.goTo(problem.control);
}

// Reading the report

async function listFits() {
  fits = await ask("GET", "fits");
  drawList(fits, showFit);
}

function showFit(number) {
  const found = fits.find((one) => one.number === number) ?? fits[0];
  if (!found) return show("start");
  state.shown = found.number;
  drawReport(found, (control) => busy(() => change(found, control)));
  show("report");
}

async function change(fit, control) {
  const file = fit.example ? await ask("POST", `examples/${fit.example}`) : { id: fit.upload, name: fit.file };
  await open(file, structuredClone(fit.choices));
  if (control) form.goTo(control);
}

// Wiring

function chooseFile(keepChoices) {
  replacing = keepChoices;
  byId("file").click();
}

byId("folder").textContent = folder;
byId("choose").onclick = () => chooseFile(false);
byId("replace").onclick = () => chooseFile(true);
byId("file").onchange = ({ target }) => {
  const [file] = target.files;
  target.value = "";
  if (file) busy(() => take(file, replacing));
};
byId("sheet").onchange = ({ target }) => {
  state.choices.sheet = target.value;
  changed("sheet");
};
byId("fit").onclick = () => fit().catch(complain);
byId("stop").onclick = () => ask("DELETE", "run").catch(complain);
for (const step of document.querySelectorAll("nav button")) {
  const { view } = step.dataset;
  step.onclick = () => {
    if (view === "report") return showFit(state.shown);
    show(view);
    if (view === "trial") read();
  };
}
for (const example of document.querySelectorAll("[data-example]")) {
  example.onclick = () => busy(async () => open(await ask("POST", `examples/${example.dataset.example}`), {}));
}
for (const kind of ["dragover", "dragleave", "drop"]) {
  addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", kind === "dragover");
    const [file] = event.dataTransfer.files;
    if (kind === "drop" && file) busy(() => take(file, state.view === "trial"));
  });
}

history.replaceState(null, "", location.pathname);  // The token leaves the address bar.
await listFits();
if (state.file) await look(false);
if (state.view === "report") showFit(state.shown);
else show(state.view);
if (state.view === "trial") read();
const status = await ask("GET", "run");
if (status.state === "running") follow(status).catch(complain);
