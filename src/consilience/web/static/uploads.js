// Files from the user's computer, chosen or dropped, in the form that the server takes.

import { h } from "./dom.js";

const MOST_BYTES = 20_000_000;

function encoded(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    const fix = "If it is a folder, choose the files in it.";
    reader.onload = () => resolve([file.name, { bytes: reader.result.split(";base64,")[1] ?? "" }]);
    reader.onerror = () => reject(Object.assign(new Error(`${file.name} cannot be read.`), { fix }));
    reader.readAsDataURL(file);
  });
}

export async function asUpload(files) {
  if (files.reduce((total, file) => total + file.size, 0) > MOST_BYTES) {
    const fix = "Keep only the evidence in the files, or use consilience analyse.";
    throw Object.assign(new Error(`That is more than the web app's limit of ${MOST_BYTES / 1e6} MB.`), { fix });
  }
  return Object.fromEntries(await Promise.all(files.map(encoded)));
}

export function chooseFiles(take, multiple = true) {
  const input = h("input", { type: "file", multiple, change: () => take([...input.files]) });
  input.click();
}

/** Anywhere on the page, since a browser would otherwise leave it to show the file. */
export function onDrop(take, signal) {
  const listen = (name, isOver, then) => {
    const listener = (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", isOver);
      then?.([...event.dataTransfer.files]);
    };
    window.addEventListener(name, listener, { signal });
  };
  listen("dragover", true);
  listen("dragleave", false);
  listen("drop", false, take);
}
