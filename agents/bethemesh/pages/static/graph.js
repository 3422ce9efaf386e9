// The conflict graph of both pages: choosing a link, marking states, zooming and panning.

const SVG = "http://www.w3.org/2000/svg";
const MAX_ZOOM = 60;
const DRAG_PX = 4;

function isDark(color) {
  return parseInt(color.slice(3, 5), 16) < 165;
}

export class Graph {
  // `onChoose` is called with a link's place, or with null when none is chosen any more.
  constructor(svg, onChoose) {
    this.svg = svg;
    this.links = [...svg.querySelectorAll(".link")];
    this.ids = this.links.map((link) => link.firstChild.textContent);
    this.chosen = null;
    this.onChoose = onChoose;
    const { x, y, width, height } = svg.viewBox.baseVal;
    this.whole = { x, y, width, height };
    this.zoom = 1;
    this.links.forEach((link) => link.classList.toggle("dark", isDark(this.colorOf(link))));
    this.listenForChoice();
    this.listenForZoom();
  }

  colorOf(link) {
    return link.children[1].getAttribute("fill");
  }

  paint(colors) {
    this.links.forEach((link, place) => {
      if (this.colorOf(link) === colors[place]) return;
      link.children[1].setAttribute("fill", colors[place]);
      link.classList.toggle("dark", isDark(colors[place]));
    });
  }

  mark(place, state) {
    const link = this.links[place];
    if (link.dataset.state === state) return;
    link.dataset.state = state;
    link.querySelector("use")?.remove();
    if (this.svg.getElementById(`mark-${state}`)) {
      const mark = document.createElementNS(SVG, "use");
      mark.setAttribute("href", `#mark-${state}`);
      link.children[1].after(mark);
    }
  }

  // Draws pairs of places over the other conflicts, in the layer "near" or "broken".
  trace(layer, pairs) {
    const at = (place) => {
      const { e, f } = this.links[place].transform.baseVal[0].matrix;
      return `${e} ${f}`;
    };
    const path = pairs.map(([from, to]) => `M${at(from)}L${at(to)}`).join("");
    this.svg.querySelector(`.${layer}`).setAttribute("d", path);
  }

  choose(place) {
    this.links[this.chosen]?.classList.remove("chosen");
    this.links[place]?.classList.add("chosen");
    this.chosen = place;
    this.trace("near", []);
    this.onChoose(place);
  }

  showNeighbors(places) {
    const pairs = places.map((other) => [this.chosen, other]);
    this.trace("near", pairs);
  }

  listenForChoice() {
    this.svg.addEventListener("click", (event) => {
      if (this.wasDragged) return;
      const place = this.links.indexOf(event.target.closest(".link"));
      this.choose(place < 0 ? null : place);
    });
    this.svg.addEventListener("keydown", (event) => {
      const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
      if (event.key === "Escape") this.choose(null);
      if (!step) return;
      event.preventDefault();
      const count = this.links.length;
      this.choose(this.chosen === null ? 0 : (this.chosen + step + count) % count);
    });
  }

  listenForZoom() {
    const svg = this.svg;
    const view = svg.viewBox.baseVal;
    const pointOf = (event) =>
      new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

    for (const button of svg.parentNode.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => {
        const middle = { x: view.x + view.width / 2, y: view.y + view.height / 2 };
        this.zoomAt(middle, Number(button.dataset.zoom));
      });
    }
    // A pinch arrives as a wheel with Ctrl. The plain wheel is left to scroll the page.
    svg.addEventListener(
      "wheel",
      (event) => {
        if (!event.ctrlKey) return;
        event.preventDefault();
        this.zoomAt(pointOf(event), Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100));
      },
      { passive: false },
    );

    let grip = null;
    svg.addEventListener("pointerdown", (event) => {
      grip = { point: pointOf(event), left: event.clientX, top: event.clientY };
      this.wasDragged = false;
    });
    svg.addEventListener("pointermove", (event) => {
      if (!event.buttons) grip = null;
      if (!grip || this.zoom === 1) return;
      this.wasDragged ||= Math.hypot(event.clientX - grip.left, event.clientY - grip.top) > DRAG_PX;
      const point = pointOf(event);
      this.moveTo(view.x + grip.point.x - point.x, view.y + grip.point.y - point.y);
    });
  }

  zoomAt(point, factor) {
    const view = this.svg.viewBox.baseVal;
    const zoom = Math.max(1, Math.min(MAX_ZOOM, this.zoom * factor));
    const ratio = this.zoom / zoom;
    this.zoom = zoom;
    view.width = this.whole.width / zoom;
    view.height = this.whole.height / zoom;
    this.moveTo(point.x - (point.x - view.x) * ratio, point.y - (point.y - view.y) * ratio);
    // Links grow more slowly than the gaps between them, so that a crowd comes apart.
    this.svg.style.setProperty("--shrink", zoom ** -0.6);
    this.svg.classList.toggle("zoomed", zoom > 1);
  }

  moveTo(x, y) {
    const view = this.svg.viewBox.baseVal;
    const whole = this.whole;
    view.x = Math.max(whole.x, Math.min(whole.x + whole.width - view.width, x));
    view.y = Math.max(whole.y, Math.min(whole.y + whole.height - view.height, y));
  }
}
