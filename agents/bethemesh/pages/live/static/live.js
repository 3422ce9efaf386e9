// The live page. Each frame from the coordinator is the whole picture, and replaces the last.

import { showAgent } from "./agent.js";
import { drawChart } from "./chart.js";
import { Graph } from "./graph.js";
import { byId, count, digits, element, stateName } from "./words.js";

const RETRY_MS = 1000;
const AT_WORK = ["running", "done"];
const NO_RATE = "#ffffff";
const GREY = "#98a1b1";

// For each phase: the badge's word, its look, and a notice.
const PHASES = {
  starting: ["Starting", ""],
  loading: ["Reading the trace", ""],
  running: ["Live", "running"],
  settled: ["Settled", "running"],
  unwatched: ["Stopped", "lost", "The coordinator has stopped. This page resumes when it does."],
  "no-broker": ["No broker", "lost", "The coordinator cannot reach the broker, so this is old."],
  lost: ["Reconnecting", "lost", "The coordinator is out of reach, or the run was interrupted."],
  stopped: ["Stopped", "lost", "The coordinator has stopped before the end of the run."],
  ended: ["Ended", "", "The run has ended. For the verdict, run bethemesh report on its folder."],
};

const run = byId("run").dataset;
const graph = new Graph(byId("graph"), onChoose);
let frame = null;
let detail = null;
let isAsking = false;
let isDrawn = true;

function answerOf({ question, reply, tone, detail }) {
  const title = element("dt", `${question} `);
  title.append(element("span", reply, `badge ${tone}`));
  const answer = element("div", "", tone);
  answer.append(title, element("dd", detail));
  return answer;
}

function remark(label, text, tag = "span") {
  const line = element("p");
  line.append(element("b", label), " ", element(tag, text));
  return text ? [line] : [];
}

function showPhase(phase, verdict) {
  const [word, look, notice] = PHASES[phase];
  const tone = verdict?.tone ?? look;
  byId("phase").textContent = verdict?.badge ?? word;
  byId("phase").className = `badge ${tone}`;
  byId("notice").className = `card notice ${tone}`;
  byId("notice").hidden = !notice;
  const headline = verdict?.headline ?? notice ?? "";
  // Drawing the same verdict again would undo the reader's selection of its command.
  if (byId("headline").textContent === headline) return;
  byId("headline").textContent = headline;
  byId("questions").replaceChildren(...(verdict?.lines ?? []).map(answerOf));
  byId("advice").replaceChildren(
    ...remark("Likely cause.", verdict?.causes.join(" ")),
    ...remark("Try", verdict?.command, "code"),
    ...remark("Without agents.", verdict?.equal),
  );
}

function showTiles({ reached, states, score_now, messages, is_exact, delivery }) {
  // A served network has no last round, and its links rest at different ones.
  const progress = byId("progress");
  byId("round").textContent = count(reached[progress ? 0 : 1]);
  if (progress) progress.value = reached[0];

  const troubles = new Map();
  for (const state of states.filter((each) => !AT_WORK.includes(each))) {
    troubles.set(state, (troubles.get(state) ?? 0) + 1);
  }
  const words = [...troubles].map(([state, links]) => `${count(links)} ${stateName(state)}`);
  byId("working").textContent = count(states.filter((each) => AT_WORK.includes(each)).length);
  byId("troubles").textContent = words.join(" · ") || "none in trouble";
  byId("troubles").classList.toggle("any", words.length > 0);

  const [real, intended] = score_now;
  if (run.goal === "utility") {
    byId("score").textContent = digits(is_exact ? real : intended, 5);
    byId("score-note").textContent = is_exact
      ? `of ${delivery ? "delivered" : "long-run"} rates; ${digits(intended, 5)} of y`
      : "of y: too wide for exact rates";
  } else {
    byId("score").textContent = real === null ? "–" : `${(100 * real).toFixed(1)}%`;
    byId("score-note").textContent = is_exact ? "against a target" : "too wide for exact rates";
  }

  byId("sent").textContent = count(messages.sent);
  byId("sent-note").textContent =
    `${count(messages.resent)} resent · ${count(messages.dropped)} lost to faults`;
}

function showGraph({ colors, states, broken, scale, is_exact, delivery }) {
  graph.paint(colors);
  states.forEach((state, place) => graph.mark(place, state));
  graph.trace("broken", broken);
  const kind = delivery ? "Delivered" : is_exact ? "Long-run" : "Intended";
  byId("scale-name").textContent = `${kind} rate`;
  [byId("scale-low").textContent, byId("scale-top").textContent] = scale;
}

function showTimeline({ timeline }) {
  const items = timeline.map(({ round, label, text }) => {
    const item = element("li", "", label ? "cause" : "");
    item.append(element("span", count(round)), element("span", text));
    return item;
  });
  byId("timeline").replaceChildren(...items.reverse());
  byId("no-events").hidden = items.length > 0;
}

function seriesOf(name) {
  const { colors } = frame;
  const { band, lines, rounds = frame.rounds } = frame[name];
  const series = lines.map(([place, span]) => ({
    rounds,
    span,
    className: detail ? "line faint" : "line",
    color: colors[place] === NO_RATE ? GREY : colors[place],
  }));
  if (band) series.unshift({ rounds, span: band, className: "band" });
  if (detail?.lines[name]) {
    series.push({ rounds: detail.rounds, span: detail.lines[name], className: "line chosen" });
  }
  return series;
}

function showCharts() {
  if (!frame) return;
  const events = frame.timeline.filter((entry) => entry.label);
  const newest = Math.max(frame.rounds.at(-1) ?? 0, frame.reached[1]);
  const shared = { events, lastRound: Math.max(1, newest, ...events.map(({ round }) => round)) };
  drawChart(byId("chart-y"), { ...shared, name: "y", series: seriesOf("y") });
  drawChart(byId("chart-r"), { ...shared, name: "r", series: seriesOf("r") });
  const lines = frame.y.lines.length;
  byId("thinned").textContent = frame.y.band ? `${lines} links, and in grey the range of all` : "";

  if (frame.delivery) {
    const aim = { rounds: [0, shared.lastRound], span: [[1, 1]], className: "line intended" };
    const series = [...seriesOf("delivery"), aim];
    drawChart(byId("chart-score"), { ...shared, name: "delivered / y", series });
    return;
  }
  const { real, intended } = frame.score;
  const isUtility = run.goal === "utility";
  const inPercent = (errors) => errors.map((error) => error && 100 * error);
  drawChart(byId("chart-score"), {
    ...shared,
    name: isUtility ? "utility" : "error (%)",
    fromZero: !isUtility,
    series: [
      { ...intended, className: "line intended" },
      { ...real, span: isUtility ? real.span : real.span.map(inPercent), className: "line real" },
    ],
  });
}

function showDetail(known, excuse) {
  detail = known ?? null;
  showAgent(graph.ids, graph.chosen, detail, excuse);
  if (detail) graph.showNeighbors(detail.neighbors.map(({ place }) => place));
  showCharts();
}

async function askForDetail() {
  const place = graph.chosen;
  if (place === null || isAsking) return;
  if (frame?.links) {
    showDetail(frame.links[place], "The coordinator has closed. The report has this link.");
    return;
  }
  isAsking = true;
  const answer = await fetch(`links/${place}`)
    .then((response) => response.json())
    .catch(() => null);
  isAsking = false;
  if (place !== graph.chosen || frame?.links) askForDetail();
  else showDetail(answer ?? detail, "The coordinator is out of reach.");
}

function onChoose() {
  showDetail(null, "Asking the coordinator…");
  askForDetail();
}

function draw() {
  isDrawn = true;
  showTiles(frame);
  showGraph(frame);
  showTimeline(frame);
  showCharts();
  askForDetail();
}

function listen() {
  const source = new EventSource("frames");
  source.onmessage = ({ data }) => {
    const next = JSON.parse(data);
    // Another run has taken the port, and its graph may be another.
    if (next.identity !== run.identity) return location.reload();
    frame = next;
    showPhase(frame.phase, frame.verdict);
    if (frame.links && frame.phase === "ended") source.close();
    // A hidden tab draws nothing, and a slow one only the newest frame.
    if (isDrawn) requestAnimationFrame(draw);
    isDrawn = false;
  };
  source.onerror = () => {
    if (!frame?.links && frame?.phase !== "ended") showPhase("lost");
    // A browser retries by itself, except after an error page such as a proxy's.
    if (source.readyState === EventSource.CLOSED) setTimeout(listen, RETRY_MS);
  };
}

byId("neighbors").addEventListener("click", ({ target }) => {
  if (target.dataset.place) graph.choose(Number(target.dataset.place));
});
new ResizeObserver(showCharts).observe(byId("chart-y").parentNode);
showDetail(null);
listen();
