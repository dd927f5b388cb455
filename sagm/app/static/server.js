// Requests to sagm. A failure is thrown as {text, control}, ready to be shown.

import { released } from "./dom.js";

const GONE = "sagm no longer answers. Start it again with “sagm app”, and open the new address.";

// The browser keeps this storage for our port alone. It lets a reload or a second tab go on.
const given = new URLSearchParams(location.search).get("token");
if (given) localStorage.setItem("sagm-token", given);
const token = localStorage.getItem("sagm-token") ?? "";

// The address of a file for a link or a frame, which can send no header.
export const address = (path, more = {}) => `${path}?${new URLSearchParams({ token, ...more })}`;

export async function ask(method, path, body) {
  const json = body !== undefined && !(body instanceof Blob);
  const headers = { "X-Sagm-Token": token, ...(json && { "Content-Type": "application/json" }) };
  const response = await fetch(path, { method, headers, body: json ? JSON.stringify(body) : body })
    .catch(() => null);
  await released();  // Every answer redraws something.
  if (!response || response.status === 403) throw { text: GONE };
  if (response.ok) return response.json();
  if (response.status === 422) throw (await response.json()).error;
  if (response.status === 404) throw { text: "That is no longer there. Its folder was removed or changed." };
  throw { text: `sagm met a fault of its own (${response.status}). The terminal has the details.` };
}

export async function upload(file, limit) {
  if (file.size > limit) {
    const text = `The file holds more than ${limit / 1e6} MB, which is the limit. Remove the columns that you do not need.`;
    throw { text, control: "file" };
  }
  return ask("POST", `uploads?${new URLSearchParams({ name: file.name })}`, file);
}

export async function isSavedFit(file) {
  const start = new Uint8Array(await file.slice(0, 4).arrayBuffer());
  return String.fromCharCode(...start) === "\x89HDF";
}
