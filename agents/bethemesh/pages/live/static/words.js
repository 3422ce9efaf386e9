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

// For r, which lies around 0, where significant digits would show only rounding noise.
export function decimals(value) {
  return value === null || value === undefined
    ? "–"
    : (Math.round(value * 1000) / 1000 + 0).toFixed(3).replace(/^-/, "−");
}

export function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  return seconds < 100 ? `${seconds.toFixed(1)} s` : `${count(Math.round(seconds / 60))} min`;
}

export function stateName(state) {
  return state === "unheard" ? "not yet heard" : state.replace("-", " ");
}
