// The controls, drawn from the server's list of them, and the errors beside them.

import { button, byId, element, fillOptions } from "./dom.js";

export class Form {
  // `state` has the file's `columns` and the `choices`. `changed` hears each control's name.
  constructor(sections, state, changed) {
    Object.assign(this, { state, changed });
    this.controls = sections.flatMap((section) => section.controls);
    byId("controls").append(...sections.map((section) => this.#section(section)));
    byId("controls").onsubmit = (event) => event.preventDefault();
  }

  labelsOf(name) {
    return this.state.columns.find((column) => column.name === name)?.labels ?? [];
  }

  // The crops as the fit will know them, once merged.
  get crops() {
    const { category, merge = {} } = this.state.choices;
    const renamed = new Map(Object.entries(merge));
    return [...new Set(this.labelsOf(category).map((label) => renamed.get(label) ?? label))];
  }

  // The names that a control can take.
  namesFor(name, choices = this.state.choices) {
    if (name === "log") return choices.traits ?? [];
    if (name === "traits" && choices.long_traits) return this.labelsOf(choices.long_traits);
    return this.state.columns.map((column) => column.name);
  }

  namesColumns(name) {
    return ["owners", "own_traits"].includes(name) || this.controls.some((one) => one.name === name && one.kind.startsWith("column"));
  }

  // Drop the choices that name something which is not there. Return those names, and how many stay.
  prune(choices = this.state.choices) {
    const lost = [];
    let kept = 0;
    for (const { name, kind } of this.controls.filter((control) => choices[control.name])) {
      const offered = this.namesFor(name, choices), isKept = (one) => (offered.includes(one) ? ++kept : !lost.push(one));
      if (kind === "columns") choices[name] = choices[name].filter(isKept);
      if (kind === "column" && !isKept(choices[name])) choices[name] = "";
    }
    const crops = this.labelsOf(choices.category);
    choices.merge = Object.fromEntries(Object.entries(choices.merge ?? {}).filter(([old]) => crops.includes(old)));
    return { lost: [...new Set(lost)], kept };
  }

  // Nothing can be changed during a fit, which would not hear of it.
  lock(locked) {
    this.locked = locked;
    for (const input of byId("controls").elements) input.disabled = locked && input.tagName !== "FIELDSET";
  }

  draw() {
    const { choices } = this.state;
    for (const control of this.controls) {
      const input = byId(`input-${control.name}`), value = choices[control.name];
      const names = () => this.namesFor(control.name).map((name) => [name, name]);
      if (control.kind === "check") input.checked = Boolean(value);
      else if (control.kind === "choice") fillOptions(input, Object.entries(control.options), value);
      else if (control.kind === "column") fillOptions(input, [["", "none"], ...names()], value);
      else if (control.kind === "columns") this.#drawList(control, names());
      else if (control.kind === "names") this.#drawNames(control);
      else input.value = value ?? "";
    }
    byId("control-reach").hidden = !["knn", "radius"].includes(choices.neighbours);
    byId("control-merge").hidden = this.labelsOf(choices.category).length < 3 && !Object.keys(choices.merge ?? {}).length;
    this.lock(Boolean(this.locked));
    fillOptions(byId("crop-names"), this.crops.map((crop) => [crop, crop]));
  }

  // What each column is used for, by its name.
  roles() {
    const { choices } = this.state, found = new Map();
    for (const { name, label, kind } of this.controls.toReversed()) {
      if (!kind.startsWith("column")) continue;
      [choices[name] ?? []].flat().forEach((column, at) => {
        found.set(column, name === "traits" ? `Trait ${at + 1}` : label);
      });
    }
    return found;
  }

  // Put the error beside its control, or with the file. With no error, clear the last.
  showError(error) {
    byId("error")?.remove();
    for (const input of document.querySelectorAll("[aria-invalid]")) {
      input.removeAttribute("aria-invalid");
      input.removeAttribute("aria-errormessage");
    }
    if (!error) return;
    const place = this.#placeOf(error.control), input = byId(`input-${error.control}`);
    place.append(element("p", { id: "error", className: "error", role: "alert" }, error.text));
    place.closest("details")?.setAttribute("open", "");
    input?.setAttribute("aria-invalid", "true");
    input?.setAttribute("aria-errormessage", "error");
  }

  goTo(name) {
    const place = this.#placeOf(name);
    place.closest("details")?.setAttribute("open", "");
    (byId(`input-${name}`) ?? byId(name === "sheet" || name === "header" ? name : "replace")).focus({ preventScroll: true });
    place.scrollIntoView({ block: "center" });
  }

  #placeOf(name) {
    const place = name !== "sheet" && name !== "header" && byId(`control-${name}`);
    return place && !place.hidden ? place : byId("control-file");
  }

  #set(name, value) {
    this.state.choices[name] = value;
    this.changed(name);
  }

  #section({ title, folded, controls }) {
    const body = element("div", { className: "controls" }, ...controls.map((one) => this.#control(one)));
    const heading = element(folded ? "summary" : "legend", {}, title);
    return element(folded ? "details" : "fieldset", {}, heading, body);
  }

  #control({ name, label, kind, hint }) {
    const id = `input-${name}`, typed = ["check", "text", "number"].includes(kind);
    const input = element(kind === "names" ? "div" : typed ? "input" : "select", { id });
    if (typed) input.type = kind === "check" ? "checkbox" : "text";
    if (kind === "names") Object.assign(input, { role: "group", ariaLabel: label, tabIndex: -1 });
    else if (kind === "columns") this.#addsToList(input, name);
    else input.onchange = () => this.#set(name, kind === "check" ? input.checked : input.value.trim());
    if (hint) input.setAttribute("aria-describedby", `hint-${name}`);
    return element(
      "div",
      { id: `control-${name}`, className: `control ${kind}` },
      element("label", { htmlFor: id }, kind === "check" && input, label),
      kind === "columns" && element("ol", { id: `list-${name}`, className: "chosen", ariaLabel: `Chosen as ${label}` }),
      kind !== "check" && input,
      name === "traits" && element("datalist", { id: "crop-names" }),
      hint && element("p", { id: `hint-${name}`, className: "hint" }, hint),
    );
  }

  // Arrow keys change a closed list at each press, and so does typing. So only Enter adds.
  #addsToList(select, name) {
    let browsing = false;
    const add = () => select.value && this.#set(name, [...(this.state.choices[name] ?? []), select.value]);
    select.onkeydown = (event) => {
      browsing = event.key !== "Enter";
      if (event.key === "Escape") select.value = "";
      if (!browsing) add();
    };
    select.onblur = () => (select.value = "");
    select.onkeyup = () => (browsing = false);
    select.onchange = () => browsing || add();
  }

  #drawList({ name }, offered) {
    const chosen = this.state.choices[name] ?? [], rest = offered.filter(([one]) => !chosen.includes(one));
    const prompt = !chosen.length ? "none" : name === "traits" ? "Add a trait…" : "Add another…";
    fillOptions(byId(`input-${name}`), [["", prompt], ...rest]);
    if (name === "variety") byId("input-variety").hidden = chosen.length > 0 && !this.state.choices.own_traits;
    this.#keepingFocus(byId(`list-${name}`), name, chosen.map((_, at) => this.#item(name, chosen, at)));
  }

  #item(name, chosen, at) {
    const { choices } = this.state, column = chosen[at], others = chosen.toSpliced(at, 1);
    const move = (arrow, to, words) =>
      button(arrow, () => to in chosen && this.#set(name, others.toSpliced(to, 0, column)), {
        ariaLabel: `Move ${column} ${words}`,
        ariaDisabled: String(!(to in chosen)),
      });
    const owned = choices.own_traits && (name === "traits" || (name === "variety" && !choices.category));
    const owner = element("input", {
      className: "owner",
      list: "crop-names",
      ariaLabel: `The crop that has ${column}`,
      placeholder: choices.category ? "every crop" : "which crop?",
      value: new Map(Object.entries(choices.owners ?? {})).get(column) ?? "",
      onchange: () => this.#set("owners", { ...choices.owners, [column]: owner.value.trim() }),
    });
    return element(
      "li",
      {},
      element("span", {}, name === "traits" ? `${at + 1}. ${column}` : column),
      owned && owner,
      ...(name === "traits" ? [move("↑", at - 1, "earlier"), move("↓", at + 1, "later")] : []),
      button("✕", () => this.#set(name, others), { ariaLabel: `Remove ${column}` }),
    );
  }

  #drawNames({ name }) {
    const { choices } = this.state, renamed = new Map(Object.entries(choices[name] ?? {}));
    const rows = this.labelsOf(choices.category).map((old) => {
      const onchange = ({ target }) => {
        if (target.value.trim()) renamed.set(old, target.value.trim());
        else renamed.delete(old);
        this.#set(name, Object.fromEntries(renamed));
      };
      const input = element("input", { ariaLabel: `New name for ${old}`, value: renamed.get(old) ?? "", onchange });
      return element("li", {}, element("span", {}, old), input);
    });
    this.#keepingFocus(byId(`input-${name}`), name, [element("ul", { className: "chosen" }, ...rows)]);
  }

  #keepingFocus(holder, name, children) {
    const focused = document.activeElement, input = byId(`input-${name}`);
    const wasHere = holder.contains(focused) || (focused === input && input.hidden);
    holder.replaceChildren(...children);
    if (!wasHere) return;
    const same = [...holder.querySelectorAll("[aria-label]")].find((one) => one.ariaLabel === focused.ariaLabel);
    (same ?? (input.hidden ? holder.querySelector("button") : input)).focus();
  }
}
