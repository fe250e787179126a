// Why the trace looks as it does: the wave shape, the criterion, the order and the spectrogram of one channel.

const SPAN_S = 60;
const NAMES = { gcv: "GCV", risk: "Unbiased risk", wang: "Wang", kavalieris: "Kavalieris-Hannan" };
const AXIS = { stroke: "#8c9bab", font: "11px system-ui, sans-serif", grid: { stroke: "#1c2733", width: 1 }, ticks: { show: false }, gap: 3 };
const short = (chart, ticks) => ticks.map((tick) => (tick === null ? "" : `${+tick.toPrecision(4)}`));

export class Insight {
  #charts = {};
  #observer;

  constructor(channels) {
    this.element = document.getElementById("insight").content.firstElementChild.cloneNode(true);
    const buttons = channels.map((channel) => {
      const button = Object.assign(document.createElement("button"), { type: "button", textContent: channel.label });
      button.style.setProperty("--colour", channel.colour);
      button.onclick = () => {
        buttons.forEach((other) => (other.ariaPressed = other === button));
        this.channel = channel;
        this.update(true);
      };
      return button;
    });
    this.element.querySelector("nav").append(...buttons);
    this.#observer = new ResizeObserver((entries) => {
      for (const { target, contentRect } of entries) this.#charts[target.dataset.chart].setSize({ width: contentRect.width, height: contentRect.height });
    });
    const line = { stroke: () => this.channel.colour, width: 2, points: { show: false } };
    const ago = { range: [-SPAN_S, 0] };
    const fromZero = (chart, least, most) => [0, 1.15 * (most ?? 1) || 1];
    this.#chart("shape", [line], { x: { range: [0, 1] } });
    this.#chart("criterion", [line, { stroke: "#fff", points: { show: true, size: 9, fill: "#fff" } }], { y: { range: [0, 1.05] } }, {
      values: (chart, ticks) => ticks.map((tick) => (tick ? `${+(100 * tick ** 4).toPrecision(1)}%` : "min")),
    });
    this.#chart("order", [{ ...line, paths: uPlot.paths.stepped({ align: 1 }) }], { x: ago, y: { range: fromZero } });
    const band = () => (this.#shape?.frequencies_hz.length ? [0, -1].map((i) => 60 * this.#shape.frequencies_hz.at(i)) : [1, 10]);
    this.#chart("spectrogram", [{ ...line, stroke: "#fff", width: 1.5 }], { x: ago, y: { distr: 3, range: band } }, {
      splits: (chart, axis, least, most) => [2, 5, 10, 20, 30, 60, 120, 240, 600, 2000].filter((tick) => tick >= least && tick <= most),
      filter: (chart, ticks) => ticks,
    }, { drawAxes: [(chart) => this.#paint(chart)] });
    this.channel = channels[0];
    buttons[0].click();
  }

  get #shape() {
    return Object.hasOwn(this.channel?.stream.shapes ?? {}, this.channel?.label) ? this.channel.stream.shapes[this.channel.label] : undefined;
  }

  #chart(name, series, scales, yAxis = {}, hooks = {}) {
    const holder = this.element.querySelector(`[data-chart=${name}]`);
    const options = {
      width: 200,
      height: 150,
      legend: { show: false },
      cursor: { show: false },
      padding: [10, 12, 0, 0],
      scales: { ...scales, x: { time: false, ...scales.x } },
      axes: [{ ...AXIS, size: 22 }, { ...AXIS, size: 44, space: 28, values: short, ...yAxis }],
      series: [{}, ...series],
      hooks,
    };
    this.#charts[name] = new uPlot(options, [[], ...series.map(() => [])], holder);
    this.#observer.observe(holder);
  }

  /** The spectrogram's columns of the last minute: each a time from now, a spectrum and a ridge. */
  #columns() {
    const { stream, label } = this.channel;
    return stream.spectra
      .filter(([, time, columns]) => Object.hasOwn(columns, label) && Math.abs(time - stream.model.last) < SPAN_S + 2)
      .map(([, time, columns]) => [time - stream.model.last, ...columns[label]]);
  }

  #paint({ ctx: pen, bbox }) {
    pen.save();
    pen.beginPath();
    pen.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    pen.clip();
    pen.fillStyle = this.channel.colour;
    const x = (ago) => Math.round(bbox.left + bbox.width * (1 + ago / SPAN_S));
    this.#columns().forEach(([ago, spectrum], i, columns) => {
      const [left, right] = [x(Math.max(columns[i - 1]?.[0] ?? -Infinity, ago - 2)), x(ago)];
      const y = (bin) => Math.round(bbox.top + bbox.height * (1 - (bin - 0.5) / (spectrum.length - 1)));
      spectrum.forEach((value, bin) => {
        pen.globalAlpha = 0.85 * Math.sqrt(value ?? 0);
        pen.fillRect(left, y(bin + 1), right - left, y(bin) - y(bin + 1));
      });
    });
    pen.restore();
  }

  update(online) {
    const { stream, label, values } = this.channel;
    const { cycle = [], curve = [], order, criterion } = (online && values.state === "LOCKED" && this.#shape) || {};
    this.#charts.shape.setData([cycle.map((_, i) => i / cycle.length), cycle]);

    // The minimum is a shallow dip at the foot of a cliff, so the excess is drawn by its fourth root.
    const known = curve.filter((value) => value !== null);
    const [least, most] = [Math.min(...known), Math.max(...known)];
    const excess = curve.map((value) => (value === null ? null : ((value - least) / (most - least || 1)) ** 0.25));
    this.#charts.criterion.setData([curve.map((_, i) => i + 1), excess, excess.map((value, i) => (i + 1 === order ? value : null))]);
    const caption = this.element.querySelector("[data-chart=criterion]").previousElementSibling.firstChild;
    caption.textContent = `${Object.hasOwn(NAMES, criterion) ? NAMES[criterion] : "Criterion"} `;

    const first = stream.model.indexAt(stream.model.last - SPAN_S);
    const ago = stream.model.times.slice(first).map((time) => time - stream.model.last);
    this.#charts.order.setData([ago, stream.field(label, "order").slice(first).map((value) => value || null)]);
    const columns = this.#columns();
    this.#charts.spectrogram.setData([columns.map(([time]) => time), columns.map(([, , ridge]) => (ridge ? 60 * ridge : null))]);
  }

  destroy() {
    this.#observer.disconnect();
    Object.values(this.#charts).forEach((chart) => chart.destroy());
  }
}
