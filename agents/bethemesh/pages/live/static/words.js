// Numbers as people read them, and elements that hold text. No page ever builds HTML from data.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function count(value) {
  return value.toLocaleString("en");
}

export function digits(value, precision = 4) {
  return value === null || value === undefined
    ? "–"
    : value.toPrecision(precision).replace(/^-/, "−");
}

export function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  return seconds < 100 ? `${seconds.toFixed(1)} s` : `${count(Math.round(seconds / 60))} min`;
}

export function stateName(state) {
  return state === "unheard" ? "not yet heard" : state.replace("-", " ");
}
