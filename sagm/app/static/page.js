// The way through the page: open a file, describe the trial, fit it, and read the report.

import { button, byId, fillOptions, once, released } from "./dom.js";
import { drawField, drawRows } from "./field.js";
import { Form } from "./form.js";
import { drawPlanForm, wirePlan } from "./plan.js";
import { drawFrame, drawList, drawReport, title } from "./results.js";
import { ask, isSavedFit, upload } from "./server.js";

const POLL = 250, IDLE_POLL = 2000;  // milliseconds
const OF_THE_FILE = ["sheet", "header", "encoding"];
const saved = JSON.parse(sessionStorage.getItem("sagm") ?? "{}");
// `earlier` holds the choices for other sheets and files, by their headings. `shown` is the fit
// that this tab last had on screen, and `run` is the last run whose end it has shown. `unkept`
// says what the plan's form could not take from the fit that filled it.
const state = { view: "start", file: null, choices: {}, questions: [], earlier: [], shown: null, run: null, plan: {}, ...saved, columns: [] };
const { sections, folder, limit } = await ask("GET", "start");
const form = new Form(sections, state, changed);
let fits = [], problem = null, running = false, hasHarvest = false, starting = false, reading = null, readAgain = false, replacing = false;

function remember() {
  sessionStorage.setItem("sagm", JSON.stringify({ ...state, columns: [] }));
}

function show(view) {
  state.view = view;
  remember();
  const here = { view, shown: view === "report" ? state.shown : null };
  if (JSON.stringify(history.state) !== JSON.stringify(here)) history[history.state ? "pushState" : "replaceState"](here, "");
  for (const section of document.querySelectorAll("section:not(#earlier)")) section.hidden = section.id !== view;
  for (const step of document.querySelectorAll("nav button")) {
    step.ariaCurrent = step.dataset.view === (view === "harvest" ? "report" : view) ? "step" : null;
  }
  byId("earlier").hidden = view === "trial" || view === "plan";
  if (view === "plan") drawPlanForm(state, fits);
  drawBar();
  byId(view).querySelector("h1").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function goToStep(view, shown = state.shown) {
  if (view === "report") return busy(() => showFit(shown), false);
  if (view === "harvest" && !hasHarvest) view = "trial";
  show(view === "trial" && !state.file ? "start" : view);
  if (state.view === "trial") read();
}

function drawBar() {
  const reachable = { plan: true, start: true, trial: state.file, report: fits.length || hasHarvest };
  for (const step of document.querySelectorAll("nav button")) step.disabled = !reachable[step.dataset.view];
  byId("bar").hidden = !running && state.view !== "trial";
  byId("ready").hidden = running;
  byId("running").hidden = !running;
  form.lock(running);
  for (const id of ["sheet", "header", "replace"]) byId(id).disabled = running;
}

function complain(error) {
  if (!error.text) throw error;
  if (state.view === "harvest") show(state.file ? "trial" : "start");
  if (state.view === "report" || state.view === "plan") show("start");
  if (state.view === "start") return Object.assign(byId("start-error"), { hidden: false, textContent: error.text });
  problem = error;
  form.showError(error);
  const link = button("Show me", () => form.goTo(error.control), { className: "link" });
  byId("verdict").replaceChildren("Something needs mending first. ", link);
}

async function busy(task, clears = true) {
  if (clears) byId("start-error").hidden = true;
  document.body.classList.add("busy");
  await task().catch(complain);
  document.body.classList.remove("busy");
}

// Opening a file

async function take(file, keepChoices) {
  const kept = await upload(file, limit);
  if (await isSavedFit(file)) {
    show("start");
    return follow(await ask("POST", `uploads/${kept.id}/open`), true);
  }
  // After a restart, the file that the choices were made for is opened again.
  const isAwaited = state.unreadable && state.file?.name === kept.name;
  return open(kept, keepChoices || isAwaited ? null : {});
}

// With no `choices`, those made so far are kept.
async function open(file, choices) {
  if (choices) Object.assign(state, { choices, questions: [], earlier: [], headings: null });
  state.file = file;
  drawField({}, goTo);
  await look();
  show("trial");
  await read();
}

// The columns of the chosen sheet, and the choices that go with them.
async function look() {
  const { sheet = "", encoding = "", header = "" } = state.choices;
  const seen = await ask("GET", `uploads/${state.file.id}?${new URLSearchParams({ sheet, encoding, header })}`)
    .catch((error) => ({ columns: [], sheets: [], error }));
  Object.assign(state, { columns: seen.columns, unreadable: seen.error, lost: [] });
  if (!seen.error) {
    suitChoices(seen);
    state.choices.sheet = seen.sheets.length > 1 ? seen.sheet : "";
  }
  byId("file-name").textContent = state.file.name;
  byId("control-sheet").hidden = !seen.sheets.length || (seen.sheets.length < 2 && Boolean(seen.sheet));
  fillOptions(byId("sheet"), seen.sheets.map((name) => [name, name]), seen.sheet);
  // A line that is typed picks one table. The line that was found is only a hint.
  Object.assign(byId("header"), { value: header, placeholder: seen.line ?? "" });
  byId("control-header").hidden = !header && !seen.line;
  drawChoices();
}

// The choices that were made for these very headings come back. Failing those, the ones that name
// most of them. Roles are guessed only where no trait is left.
function suitChoices({ columns, guess, questions }) {
  const headings = JSON.stringify(columns.map((column) => column.name));
  const now = { headings: state.headings, choices: state.choices, questions: state.questions };
  const all = [now, ...state.earlier.filter((one) => one.headings !== now.headings)];
  const tried = structuredClone(all).map((one) => ({ ...one, ...form.prune(one.choices) }));
  const best = tried.find((one) => one.headings === headings)
    ?? tried.reduce((first, other) => (other.kept - other.lost.length > first.kept - first.lost.length ? other : first));
  for (const name of OF_THE_FILE) best.choices[name] = state.choices[name];
  Object.assign(state, { headings, choices: best.choices, questions: best.questions, lost: best.lost, earlier: all.slice(0, 20) });
  if (best.choices.traits?.length || best.headings === headings) return;
  const others = Object.entries(best.choices).filter(([name]) => !form.namesColumns(name));
  Object.assign(state, { choices: { ...Object.fromEntries(others), ...guess }, questions });
}

// Describing the trial

function drawChoices() {
  remember();
  form.draw();
  drawRows(state.columns, form.roles());
}

function changed(name) {
  const reopened = OF_THE_FILE.includes(name);
  state.questions = state.questions.filter(({ control }) => control !== name && !(control === "row" && ["col", "group"].includes(name)));
  // A column that now has a role needs no question.
  const named = [state.choices[name]].flat();
  state.questions = state.questions.filter(({ text }) => !named.some((column) => text.startsWith(`What is "${column}"`)));
  // Plots that are named by what was sown are not the plants of a pot.
  if (name === "system" && !state.choices.row) state.questions = state.questions.filter(({ control }) => !["row", "group"].includes(control));
  if (!reopened && state.columns.length) form.prune();
  state.lost = [];
  remember();
  setTimeout(() => released().then(drawChoices));  // By then the focus has moved on, and can be kept.
  return reopened ? look().then(read) : read();
}

function answered(question) {
  state.questions = state.questions.filter((other) => other !== question);
  remember();
  read();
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
  const questions = state.unreadable ? [] : state.questions;
  const lost = state.lost.map((name) => ({ text: `This file has no column "${name}", so its role was cleared.` }));
  drawField({ ...field, questions, notes: [...lost, ...(field.notes ?? [])] }, goTo, answered);
  byId("field").ariaBusy = "false";
  form.showError((problem = null));
  const count = field.notes?.length, notes = !count ? "" : count > 1 ? ` and its ${count} notes` : " and its note";
  byId("verdict").textContent = questions.length ? `The guess is unsure. ${questions[0].text}` : `Ready. Check the field${notes}, then fit it.`;
  if (field.error && state.view === "trial") complain(field.error);
}

// Fitting

async function fit() {
  if (running || starting) return;
  starting = true;
  let status;
  try {
    await (problem ? read() : reading);
    if (problem) return form.goTo(problem.control);
    if (state.questions.length) return byId("questions").querySelector("button").focus();
    status = await ask("POST", `uploads/${state.file.id}/fit`, choices());
  } finally {
    starting = false;
  }
  await follow(status, true);
}

// A run that this tab did not start is shown too, but its end does not change the step.
async function follow(status, isOurs = false) {
  if (running) return;
  if (isOurs) state.started = status.run;
  remember();
  running = true;
  drawBar();
  if (isOurs) byId("stop").focus();
  try {
    for (; status.state === "running"; status = await ask("GET", "run")) {
      if (status.early && !hasHarvest) offerHarvest(state.started === status.run);
      byId("step").textContent = status.step;
      byId("left").textContent = status.left ? `${status.left} in this step` : "";
      byId("progress").value = status.share;
      await new Promise((resolve) => setTimeout(resolve, POLL));
    }
  } finally {
    running = hasHarvest = false;
    drawBar();
  }
  state.run = status.run;
  remember();
  await ended(status, state.started === status.run);
}

function offerHarvest(isOurs) {
  hasHarvest = true;
  drawFrame("harvest-page", "run/report.html");
  if (isOurs && state.view === "trial") show("harvest");
  drawBar();
}

// A run that stops or fails after the harvest has a `number` too, which is of the harvest alone.
async function ended({ state: how, number, error }, isOurs) {
  const isReading = state.view === "harvest";
  if (number && !error && (isReading || (isOurs && how === "done"))) return showFit(number, isReading ? scrollY : 0);
  if (number) await listFits();
  if (how === "done" || (!isOurs && ["report", "plan"].includes(state.view))) return;
  if (isReading) goToStep("trial");
  await reading;
  byId("fit").focus();
  const kept = number ? ` The harvest is kept as fit ${number}.` : "";
  if (error) complain({ ...error, text: error.text + kept });
  else byId("verdict").textContent = `The fit was stopped. Your choices are as they were.${kept}`;
  if (problem) form.goTo(problem.control);
}

// Another tab may have started a run, or one may have ended while this tab was away.
async function catchUp() {
  const status = running || starting ? null : await ask("GET", "run").catch(() => null);
  if (status?.run && status.run !== state.run && !starting) await follow(status).catch(complain);
}

// Reading the report

async function listFits(asked = ask("GET", "fits")) {
  fits = await asked;
  drawList(fits, (number) => busy(() => showFit(number)), (number) => busy(() => remove(number)));
  drawBar();
}

async function showFit(number, top = 0) {
  await listFits();
  const found = fits.find((one) => one.number === (number ?? one.number));
  if (!found?.files.includes("report.html")) {
    state.shown = null;
    show("start");
    if (number) throw { text: `Fit ${number} is no longer in ${folder}. Its folder was removed or changed.` };
    return;
  }
  const drawn = drawReport(found, await ask("GET", `fits/${found.number}/texts`), {
    change: (control) => busy(() => change(found, control)),
    rename: (name) => busy(() => rename(found.number, name)),
    plan: () => busy(() => planLike(found.number)),
  });
  state.shown = found.number;
  show("report");
  if (top) drawn.then(() => scrollTo(0, top));
}

async function rename(number, name) {
  await listFits(ask("PATCH", `fits/${number}`, { name }));
  if (state.shown === number) byId("report-title").textContent = title(fits.find((one) => one.number === number));
  if (state.view === "plan") drawPlanForm(state, fits);
}

async function planLike(number) {
  const { boxes, lost } = await ask("GET", `fits/${number}/next`);
  Object.assign(state.plan, boxes, { like: String(number) });
  state.unkept = { like: state.plan.like, lost };
  show("plan");
}

async function remove(number) {
  await listFits(ask("DELETE", `fits/${number}`));
  if (state.shown !== number) return;
  state.shown = null;
  if (state.view === "report") await showFit(null);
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
  Object.assign(state.choices, { sheet: target.value, header: "" });
  changed("sheet");
};
byId("header").onchange = ({ target }) => {
  state.choices.header = target.value;
  changed("header");
};
wirePlan(state, remember);
byId("fit").onclick = once(() => fit().catch(complain));
byId("stop").onclick = once(() => ask("DELETE", "run").catch(complain));
for (const step of document.querySelectorAll("nav button")) {
  step.onclick = () => goToStep(step.dataset.view === "report" && hasHarvest ? "harvest" : step.dataset.view);
}
addEventListener("popstate", ({ state: step }) => step && goToStep(step.view, step.shown));
for (const example of document.querySelectorAll("[data-example]")) {
  example.onclick = () => busy(async () => open(await ask("POST", `examples/${example.dataset.example}`), {}));
}
for (const kind of ["dragover", "dragleave", "drop"]) {
  addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", kind === "dragover");
    const [file] = event.dataTransfer.files;
    if (kind === "drop" && file && !running) busy(() => take(file, state.view === "trial"));
  });
}

history.replaceState(null, "", location.pathname);  // The token leaves the address bar.
await listFits();
if (state.file) await look();
await goToStep(state.view);
setInterval(catchUp, IDLE_POLL);
await catchUp();
