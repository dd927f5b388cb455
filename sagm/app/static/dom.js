// Building the page. Strings only ever become text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name in made && name !== "list") made[name] = value;
    else made.setAttribute(name, value);
  }
  made.append(...children.filter(Boolean));
  return made;
}

// A double click is one action, though its second click may land on whatever has come in its place.
export const once = (action) => (event) => event.detail > 1 || action(event);

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick: once(onclick), ...properties }, text);

export function fillOptions(select, options, chosen) {
  select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  select.value = chosen ?? "";
}
