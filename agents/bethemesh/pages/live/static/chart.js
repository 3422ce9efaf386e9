// Values over rounds, drawn into an <svg> at its size on the screen.

const SVG = "http://www.w3.org/2000/svg";
const MARGIN = { left: 54, right: 26, top: 16, bottom: 32 };
const LETTER_PX = 6.5;

function add(parent, tag, attributes, text = "") {
  const child = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return child;
}

// Returns about `wanted` round numbers from `low` to `high`, at least `finest` apart.
function ticks(low, high, wanted, finest = 0) {
  const rough = (high - low) / Math.max(1, wanted);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(finest, unit * [1, 2, 5, 10].find((each) => each * 1.3 * unit >= rough));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

function label(value) {
  const size = Math.abs(value);
  const short = Number(value.toPrecision(6));
  const text = size && (size >= 1e6 || size < 1e-4) ? short.toExponential() : short.toString();
  return text.replace(/^-/, "−");
}

function range(series, fromZero) {
  let [low, high] = fromZero ? [0, 0] : [Infinity, -Infinity];
  for (const value of series.flatMap(({ span }) => span.flat())) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const margin = Math.max(0.05 * (high - low), 1e-3 * Math.abs(high), 1e-3);
  return [fromZero ? 0 : low - margin, high + margin];
}

// A span is [values], or [lows, highs] where rounds were thinned. Then the line has a thickness,
// and so a link that oscillates shows as a band. null leaves a gap.
function outline({ rounds, span: [lows, highs] }, toX, toY) {
  const stretches = [[]];
  lows.forEach((low, k) => (low === null ? stretches.push([]) : stretches.at(-1).push(k)));
  const along = (values, ks) =>
    ks.map((k) => `${toX(rounds[k]).toFixed(1)} ${toY(values[k]).toFixed(1)}`).join("L");
  const around = (ks) => (highs ? `L${along(highs, [...ks].reverse())}Z` : "h0");
  return stretches
    .filter((ks) => ks.length)
    .map((ks) => `M${along(lows, ks)}${around(ks)}`)
    .join("");
}

function drawEvents(parent, events, toX, box) {
  let free = -Infinity;
  for (const event of events) {
    const x = toX(event.round);
    const line = add(parent, "path", { class: "event", d: `M${x} ${box.top - 2}V${box.bottom}` });
    add(line, "title", {}, event.text);
    const half = (event.label.length * LETTER_PX) / 2;
    const middle = Math.min(x, box.right + MARGIN.right - half);
    if (middle - half < free) continue;
    const place = { x: middle, y: box.top - 5, "text-anchor": "middle", class: "event-label" };
    add(parent, "text", place, event.label);
    free = middle + half + 4;
  }
}

// Each series has `rounds`, a `span`, a `className`, and perhaps a `color`.
export function drawChart(svg, { name, series, events, lastRound, fromZero = false }) {
  const { width, height } = svg.getBoundingClientRect();
  const box = {
    left: MARGIN.left,
    right: width - MARGIN.right,
    top: MARGIN.top,
    bottom: height - MARGIN.bottom,
  };
  const [low, high] = range(series, fromZero);
  const toX = (round) => box.left + (round / lastRound) * (box.right - box.left);
  const toY = (value) => box.bottom - ((value - low) / (high - low)) * (box.bottom - box.top);

  const drawing = document.createElementNS(SVG, "g");
  for (const value of ticks(low, high, (box.bottom - box.top) / 32)) {
    const y = Math.round(toY(value)) + 0.5;
    add(drawing, "path", { class: "grid", d: `M${box.left} ${y}H${box.right}` });
    add(drawing, "text", { x: box.left - 6, y: y + 4, "text-anchor": "end" }, label(value));
  }
  for (const round of ticks(0, lastRound, width / 80, 1)) {
    const place = { x: toX(round), y: box.bottom + 15, "text-anchor": "middle" };
    add(drawing, "path", { class: "axis", d: `M${place.x} ${box.bottom}v4` });
    add(drawing, "text", place, round.toLocaleString("en"));
  }
  add(drawing, "path", { class: "axis", d: `M${box.left} ${box.bottom}H${box.right}` });
  add(drawing, "text", { x: box.right, y: height - 4, "text-anchor": "end" }, "round");
  const turned = `translate(9 ${(box.top + box.bottom) / 2}) rotate(-90)`;
  add(drawing, "text", { transform: turned, "text-anchor": "middle" }, name);

  for (const each of series) {
    const path = add(drawing, "path", { class: each.className, d: outline(each, toX, toY) });
    if (each.color) for (const part of ["fill", "stroke"]) path.setAttribute(part, each.color);
    if (each.span.length === 1) path.style.fill = "none";
  }
  drawEvents(drawing, events, toX, box);
  svg.replaceChildren(drawing);
}
