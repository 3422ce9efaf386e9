// The panel that shows what one agent knows: its neighbours, what it heard, and how long ago.

import { byId, count, decimals, digits, duration, element, stateName } from "./words.js";

const INVITATION =
  "Click a link to see all that its agent has to go on: its neighbours, " +
  "the values that it last heard from them, and their age.";

// Rows are filled in place, because a button that is replaced between press and release is lost.
function fillRow(row, { place, heard, dropped, awaited }, ids) {
  const [name, y, round, age] = row.cells;
  name.firstChild.textContent = ids[place];
  name.firstChild.dataset.place = place;
  name.lastChild.textContent = dropped ? "dropped" : awaited ? "awaited" : "";
  y.textContent = heard?.y === null ? "off air" : digits(heard?.y);
  round.textContent = heard ? count(heard.round) : "–";
  age.textContent = heard ? duration(heard.age_s) : "never";
}

function showNeighbors(neighbors, ids) {
  const body = byId("neighbors");
  while (body.rows.length > neighbors.length) body.deleteRow(-1);
  while (body.rows.length < neighbors.length) {
    const row = body.insertRow();
    row.insertCell().append(element("button"), element("span", "", "flag"));
    row.append(element("td"), element("td"), element("td"));
  }
  neighbors.forEach((neighbor, k) => fillRow(body.rows[k], neighbor, ids));
}

function describe({ state, round, pid, reported_s, problem }) {
  if (problem) return problem;
  if (state === "unheard") return "It has not reported yet.";
  const parts = [`At round ${count(round)}`];
  if (pid !== null) parts.push(`process ${pid}`);
  if (reported_s !== null) parts.push(`as of ${duration(reported_s)} ago`);
  return parts.join(" · ");
}

// `place` is null if no link is chosen. Without a `detail`, the panel gives the `excuse`.
export function showAgent(ids, place, detail, excuse) {
  byId("agent-name").textContent = place === null ? "What an agent knows" : `Link ${ids[place]}`;
  byId("agent-body").hidden = byId("agent-state").hidden = !detail;
  if (!detail) {
    byId("agent-note").textContent = place === null ? INVITATION : excuse;
    return;
  }
  byId("agent-state").textContent = stateName(detail.state);
  byId("agent-state").className = `badge ${detail.state}`;
  byId("agent-note").textContent = describe(detail);
  byId("agent-round").textContent = detail.own ? count(detail.own.round) : "–";
  for (const name of ["y", "r", "rate"]) {
    byId(`agent-${name}`).textContent = (name === "r" ? decimals : digits)(detail.own?.[name]);
  }
  const counters = Object.entries(detail.counters).filter(([, value]) => value);
  byId("agent-counters").textContent = counters
    .map(([name, value]) => `${count(value)} ${name === "dropped" ? "lost" : name}`)
    .join(" · ");
  showNeighbors(detail.neighbors, ids);
}
