// Draws the charts that chart.py describes. A chart's element holds its description as JSON, or names in
// data-source an address that serves any stretch of it.

const PANEL_HEIGHT = { tall: 210, short: 120 };
const TITLE_HEIGHT = 34;
const AXIS_HEIGHT = 46;
const LEGEND_WIDTH = 160;
const LIVE_PERIOD_MS = 1500;
const SLOWEST_PERIOD_MS = 15000;
const RECENT_S = 600;
const COMPRESS_BEYOND = 5;
const COMPRESSED_TICKS = [-100, -30, -10, -3, -1, 0, 1, 3, 10, 30, 100];
const GRID = "#e8ecf0";
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };

// Plotly reads a little HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function element(tag, properties, ...children) {
  const created = Object.assign(document.createElement(tag), properties);
  created.append(...children);
  return created;
}

function timeUnit([start, end]) {
  if (end - start > 3 * 3600) return { name: "h", seconds: 3600 };
  return end - start > 300 ? { name: "min", seconds: 60 } : { name: "s", seconds: 1 };
}

function traces(line, xUnit, yaxis, scale) {
  const x = line.x.map((value) => (typeof value === "string" ? plain(value) : value / xUnit));
  const y = line.y.map((value) => value && scale(value));
  const hover = { customdata: line.y, hovertemplate: "%{customdata:.5~r}" };
  const label = { name: plain(line.name), showlegend: line.in_legend && yaxis === "y" };
  const common = { x, y, yaxis, marker: { color: line.colour, size: 4 }, ...label, ...hover };
  if (line.style === "bars") {
    const labels = { texttemplate: "%{customdata:.2f}", textposition: "outside", cliponaxis: false };
    return [{ ...common, type: "bar", ...labels }];
  }
  if (line.style === "band") {
    const band = { ...common, mode: "none", fill: "tozeroy", fillcolor: `${line.colour}26`, hoverinfo: "skip" };
    delete band.hovertemplate;
    return [band, { ...band, y: y.map((value) => value && -value) }];
  }
  const mode = x.length === 1 ? "markers" : "lines";
  const dash = line.style === "dashed" ? "5px,4px" : "solid";
  return [{ ...common, mode, line: { color: line.colour, width: line.in_legend ? 1.6 : 1, dash } }];
}

// A band starts very wide, so only its usual width counts.
function extent(lines, [from, to] = [-Infinity, Infinity]) {
  let [low, high] = [Infinity, -Infinity];
  for (const line of lines) {
    let values = line.y.filter((y, index) => y !== null && !(line.x[index] < from || line.x[index] > to));
    if (line.style === "bars") values.push(0);
    if (line.style === "band" && values.length) {
      const median = values.sort((a, b) => a - b)[values.length >> 1];
      values = [-median, median];
    }
    for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : [0, 1];
}

// An axis that fits the lines in view, and the scale on which to draw them.
function verticalAxis(panel, lines, window) {
  const ends = extent(lines, window);
  const compressed = panel.compressed && Math.max(...ends.map(Math.abs)) > COMPRESS_BEYOND;
  const scale = compressed ? Math.asinh : Number;
  const [low, high] = ends.map(scale);
  const margin = Math.max(0.08 * (high - low), (panel.least_span - (high - low)) / 2) || 0.5;
  const hasLabels = lines[0]?.style === "bars";
  const axis = {
    range: hasLabels ? [0, high + 3 * margin] : [low - margin, high + margin],
    fixedrange: true,
    gridcolor: GRID,
    zerolinecolor: "#c5ced6",
    nticks: panel.tall ? 7 : 5,
    ...(compressed && { tickvals: COMPRESSED_TICKS.map(scale), ticktext: COMPRESSED_TICKS.map(String) }),
  };
  return { axis, scale, title: plain(panel.title) + (compressed ? ", compressed scale" : "") };
}

class ChartView {
  constructor(root) {
    this.source = root.dataset.source;
    this.inline = root.querySelector("script");
    this.legend = element("div", { className: "legend" });
    this.tools = element("div", { className: "tools" });
    this.plot = element("div", { className: "plot" });
    this.problem = element("p", { className: "notice error", hidden: true });
    root.append(element("div", { className: "chart-bar" }, this.legend, this.tools), this.problem, this.plot);
    this.hidden = new Set();
    this.requests = 0;
  }

  async start() {
    if (this.inline) return this.show(JSON.parse(this.inline.textContent));
    const began = performance.now();
    if (!this.chart || !(document.hidden || this.dragging())) await this.load();
    // There is no point in asking before the lines have grown by a pixel, or in hurrying a slow server.
    const [from, to] = this.window() ?? this.chart?.span_s ?? [0, 0];
    const pixel = Math.min(SLOWEST_PERIOD_MS, (1000 * (to - from)) / this.plot.clientWidth);
    const pause = Math.max(LIVE_PERIOD_MS, pixel, 3 * (performance.now() - began));
    if (this.chart?.live ?? true) setTimeout(() => this.start(), pause);
  }

  dragging() {
    return document.querySelector(".dragcover") !== null;
  }

  async load() {
    const request = ++this.requests;
    const url = new URL(this.source, location.href);
    const [from, to] = this.window() ?? [];
    if (from !== undefined) url.searchParams.set("from_s", from);
    if (this.zoom) url.searchParams.set("to_s", to);
    try {
      const response = await fetch(url);
      if (!response.ok) throw new Error((await response.json()).error);
      const chart = await response.json();
      if (request === this.requests) await this.show(chart);
      this.problem.hidden = true;
    } catch (error) {
      Object.assign(this.problem, { hidden: false, textContent: `The chart is not up to date: ${error.message}` });
    }
  }

  async show(chart) {
    const focus = this.chart ? null : chart.focus_s;
    this.chart = chart;
    const lines = chart.panels.flatMap((panel) => panel.lines);
    const entries = new Map(lines.filter((line) => line.in_legend).map((line) => [line.name, line.colour]));
    const bands = lines.filter((line) => line.style === "band").map((line) => line.name);
    const contents = JSON.stringify([[...entries], bands, chart.live, chart.span_s === null]);
    if (contents !== this.contents) {
      this.contents = contents;
      this.buildLegend(entries);
      this.buildTools(bands);
    }
    await (focus === null ? this.draw() : this.look([focus, chart.span_s[1]]));
  }

  buildLegend(entries) {
    const names = [...entries.keys()];
    const hide = (hidden) => {
      this.hidden = new Set(hidden);
      buttons.forEach((button, index) => (button.ariaPressed = !this.hidden.has(names[index])));
      this.draw();
    };
    const buttons = names.map((name) => {
      const swatch = element("i");
      swatch.style.background = entries.get(name);
      const button = element("button", { ariaPressed: !this.hidden.has(name) }, swatch, name);
      button.onclick = () => hide(names.filter((other) => this.hidden.has(other) !== (other === name)));
      button.ondblclick = () => hide(this.hidden.size ? [] : names.filter((other) => other !== name));
      return button;
    });
    this.legend.replaceChildren(...buttons);
  }

  buildTools(bands) {
    const button = (text, title, onclick) => element("button", { title, ariaLabel: title, onclick }, text);
    this.tools.replaceChildren();
    if (bands.length) {
      this.band ??= this.chart.first_band;
      const options = ["", ...bands].map((name) => new Option(name || "none", name, false, name === this.band));
      const choice = element("select", {}, ...options);
      choice.onchange = () => {
        this.band = choice.value;
        this.draw();
      };
      this.tools.append(element("label", {}, "±3σ band ", choice));
    }
    if (this.chart.span_s) {
      this.tools.append(
        button("‹", "Earlier", () => this.move(-0.5, 1)),
        button("›", "Later", () => this.move(0.5, 1)),
        button("+", "Zoom in", () => this.move(0, 1 / 3)),
        button("−", "Zoom out", () => this.move(0, 3)),
        button("All", "Show all", () => this.look(null)),
      );
    }
    if (this.chart.live && this.source) this.tools.append(button("Last 10 min", "Last 10 min", () => this.look(null, true)));
    this.tools.append(Object.assign(button("PNG", "Save as PNG", () => this.save()), { className: "save" }));
  }

  // The page's legend is not part of the plot, so the picture gets Plotly's.
  save() {
    const { data, layout } = this.figure();
    const size = { width: this.plot.clientWidth + LEGEND_WIDTH, height: layout.height, scale: 2 };
    const figure = { data, layout: { ...layout, showlegend: true } };
    return Plotly.downloadImage(figure, { format: "png", filename: "chart", ...size });
  }

  // The stretch of time in view, or undefined for all of it.
  window() {
    if (!this.recent) return this.zoom ?? undefined;
    const [start, end] = this.chart.span_s;
    return [Math.max(start, end - RECENT_S), end];
  }

  move(shift, factor) {
    const [start, end] = this.chart.span_s;
    const [from, to] = this.window() ?? [start, end];
    const width = Math.max(1, (to - from) * factor);
    const left = Math.max(start, Math.min(end - width, (from + to - width) / 2 + shift * width));
    this.look(width < end - start ? [left, left + width] : null);
  }

  async look(zoom, recent = false) {
    Object.assign(this, { zoom, recent });
    await this.draw();
    if (this.source) await this.load();
  }

  async draw() {
    if (!this.chart.panels.length) {
      Plotly.purge(this.plot);
      return this.plot.replaceChildren(element("p", { className: "empty" }, "No samples here yet."));
    }
    this.plot.querySelector(".empty")?.remove();
    const fresh = !this.plot.on;
    const { data, layout } = this.figure();
    this.plot.style.height = `${layout.height}px`;
    await Plotly.react(this.plot, data, layout, CONFIG);
    if (fresh && this.chart.span_s) {
      this.plot.on("plotly_doubleclick", () => this.look(null));
      this.plot.on("plotly_relayout", (change) => {
        const zoom = [change["xaxis.range[0]"], change["xaxis.range[1]"]].map((x) => x * this.unit.seconds);
        if (zoom.every(Number.isFinite)) this.look(zoom);
      });
    }
  }

  figure() {
    const { panels } = this.chart;
    const heights = panels.map((panel) => TITLE_HEIGHT + PANEL_HEIGHT[panel.tall ? "tall" : "short"]);
    const total = heights.reduce((sum, height) => sum + height);
    const layout = this.frame(total);
    const data = [];
    let top = total;
    panels.forEach((panel, index) => {
      const number = index ? index + 1 : "";
      const lines = panel.lines.filter((line) =>
        line.style === "band" ? line.name === this.band : !this.hidden.has(line.name),
      );
      const domain = [(top - heights[index]) / total, (top - TITLE_HEIGHT) / total];
      top -= heights[index];
      const { axis, scale, title } = verticalAxis(panel, lines, this.window());
      layout[`yaxis${number}`] = { domain, ...axis };
      layout.xaxis.anchor = `y${number}`;
      const place = { xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom" };
      layout.annotations.push({ text: `<b>${title}</b>`, showarrow: false, ...place });
      // The empty trace keeps the panel when all its lines are switched off.
      data.push({ x: [], y: [], yaxis: `y${number}` });
      data.push(...lines.flatMap((line) => traces(line, this.unit.seconds, `y${number}`, scale)));
    });
    return { data, layout };
  }

  frame(height) {
    const { panels, span_s: span, x_title: title } = this.chart;
    this.unit = span ? timeUnit(span) : { seconds: 1 };
    const bars = panels[0].lines[0].style === "bars";
    const xaxis = {
      title: { text: span ? `Test time (${this.unit.name})` : plain(title), standoff: 6 },
      type: bars ? "category" : "linear",
      fixedrange: !span,
      automargin: bars,
      zeroline: false,
      gridcolor: GRID,
      spikethickness: 1,
      ...(span && { range: (this.window() ?? span).map((time) => time / this.unit.seconds) }),
    };
    return {
      xaxis,
      height: height + AXIS_HEIGHT,
      margin: { l: 46, r: 10, t: 0, b: AXIS_HEIGHT, pad: 3 },
      font: { family: getComputedStyle(this.plot).fontFamily, size: 12, color: "#3c4a58" },
      annotations: [],
      uniformtext: { minsize: 9, mode: "hide" },
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: { namelength: 40, bordercolor: GRID },
      // On a touch screen a drag scrolls the page, and the buttons zoom.
      dragmode: span && matchMedia("(pointer: fine)").matches ? "zoom" : false,
    };
  }
}

for (const root of document.querySelectorAll(".chart")) {
  await new ChartView(root).start();
  await new Promise((resume) => setTimeout(resume)); // Keeps a long report responsive.
}
