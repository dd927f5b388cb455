// The file's first rows, and the field as it was read.

import { button, byId, element, replaceKeepingFocus } from "./dom.js";

export function drawRows(columns, roles) {
  const heading = ({ name }) => element("th", { scope: "col" }, element("small", {}, roles.get(name)), name);
  const row = (_, at) => element("tr", {}, ...columns.map(({ first }) => element("td", {}, first[at])));
  byId("first-rows").hidden = !columns.length;
  byId("rows").replaceChildren(
    element("thead", {}, element("tr", {}, ...columns.map(heading))),
    element("tbody", {}, ...(columns[0]?.first ?? []).map(row)),
  );
}

export function noteItem({ text, control }, goTo) {
  const link = control && control !== "file" && button("Show the option", () => goTo(control), { className: "link" });
  return element("li", {}, `${text} `, link);
}

// `answer` hears each of the `questions` for which the user leaves the roles as they are.
export function drawField({ summary = [], notes = [], map = null, error = null, understood = null, questions = [] }, goTo, answer) {
  const [count, ...details] = summary;
  const asked = (question) => {
    const leave = button(question.open ? "Go on without it" : "Yes, as guessed", () => answer(question));
    const change = button(question.open ? "Choose a column" : "Change it", () => goTo(question.control));
    return element("li", {}, `${question.text} `, ...(question.open ? [change, " ", leave] : [leave, " ", change]));
  };
  const alt = "The plots, coloured by crop or variety, with a line between each two neighbours";
  const parts = [
    understood && element("p", { id: "understood" }, understood),
    element("ul", { id: "questions", className: "notes" }, ...questions.map(asked)),
    element("p", {}, count ?? (error ? "It cannot be drawn yet." : "Reading…")),
    error && element("p", {}, `${error.text} `, button("Mend it", () => goTo(error.control), { className: "link" })),
    map && element("img", { src: map, alt }),
    map && element("p", { className: "hint" }, "Each mark is a plot. Lines join neighbours. A frame is a main plot."),
    element("ul", { className: "notes" }, ...notes.map((note) => noteItem(note, goTo))),
    element("ul", { className: "summary" }, ...details.map((line) => element("li", {}, line))),
  ];
  replaceKeepingFocus(byId("field-body"), parts.filter(Boolean), () => byId("questions").querySelector("button") ?? byId("fit"));
}
