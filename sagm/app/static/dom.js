// Building the page. Strings only ever become text nodes, so no name can become markup.

const LONGEST_PRESS = 3000;  // milliseconds. A release outside the window may go unheard.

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

// A press on a button ends the typing in a box, which changes the page. The click would be lost if
// the button were replaced or moved before its release, so each redrawing awaits this.
let press = Promise.resolve();
export const released = () => press;
addEventListener("pointerdown", (event) => {
  if (event.button || !event.target.closest("a, button, summary, label, [type=checkbox]")) return;
  press = new Promise((resolve) => {
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => setTimeout(resolve), { once: true });
    setTimeout(resolve, LONGEST_PRESS);
  });
});

// If a button in `holder` has the focus, it passes to the same new one, or else to `next()`.
export function replaceKeepingFocus(holder, children, next) {
  const key = (one) => `${one.parentNode.textContent} ${one.textContent}`;
  const focused = holder.contains(document.activeElement) && key(document.activeElement);
  holder.replaceChildren(...children);
  if (focused) ([...holder.querySelectorAll("button")].find((one) => key(one) === focused) ?? next()).focus();
}

export function fillOptions(select, options, chosen) {
  select.replaceChildren(...options.map(([value, text]) => element("option", { value }, text)));
  select.value = chosen ?? "";
}
