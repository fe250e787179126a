// The intervals between one channel's beats, and their RMSSD and SDNN.

import { atLeast, chartIn, cursorAt, onTap, TIME_OF_DAY } from "./charts.js";
import { COLOURS } from "./colours.js";
import { write } from "./dom.js";
import { isCardiac, REVIEW_S } from "./streams.js";
import { counted, whole } from "./words.js";

const WINDOW_S = 300; // as on the server

export class Tachogram {
  #element;
  #channel;
  #range = [0, 1];
  #cursor = NaN;
  #epoch = 0;

  /** `go` is called with the time that the reader points at. */
  constructor(element, channel, go) {
    [this.#element, this.#channel] = [element, channel];
    const dots = (colour, size) => ({ paths: () => null, points: { show: true, size, width: 0, fill: colour } });
    const chart = chartIn(element.querySelector("[data-chart=tachogram]"), {
      series: [dots(COLOURS.dim, 3.5), dots(channel.colour, 4), dots(COLOURS.unusual, 5)],
      scales: { x: { range: () => this.#range }, y: { range: atLeast(isCardiac(channel) ? 300 : 2000) } },
      x: TIME_OF_DAY,
      hooks: { draw: [(chart) => cursorAt(chart, this.#cursor)] },
    });
    onTap(chart, (seconds) => go(seconds - this.#epoch));
    this.charts = { chart };
  }

  update({ stream, review }) {
    const [end, cardiac] = [review?.last ?? stream.model.last, isCardiac(this.#channel)];
    const start = Math.max(end - (review ? REVIEW_S : WINDOW_S), Math.min(stream.beats.first, end - 60) || -Infinity);
    const beats = stream.beatsOf(this.#channel.index, start, end).filter(({ interval }) => Number.isFinite(interval));
    const group = ({ usual, counts, sure }) => (!usual ? 2 : (cardiac ? counts : sure) ? 1 : 0);
    this.#epoch = stream.epoch;
    this.#range = Number.isFinite(end + stream.epoch) ? [start + stream.epoch, end + stream.epoch] : [0, 1];
    this.#cursor = review?.moment + stream.epoch;
    const columns = [0, 1, 2].map((which) => beats.map((beat) => (group(beat) === which ? 1000 * beat.interval : null)));
    this.charts.chart.setData([beats.map(({ time }) => time + stream.epoch), ...columns]);
  }

  /** They change with any beat, and must never wait for the chart. */
  showFigures({ stream, values, review }) {
    const part = (selector) => this.#element.querySelector(selector);
    const at = review ? review.moment + 1e-6 : Infinity;
    const beat = stream.beatsOf(this.#channel.index, (review?.moment ?? stream.model.last) - 30, at).at(-1);
    const intervals = stream.beats.column("intervals")[beat?.row] ?? 0;
    write(part(".rmssd"), whole(values.rmssd_ms));
    write(part(".sdnn"), whole(values.sdnn_ms));
    const why = !isCardiac(this.#channel) ? "Only for an ECG or a pulse." : values.state !== "LOCKED" ? "Withheld without a lock." : "Withheld: too few intervals in a row are usual and sure.";
    write(part(".basis"), Number.isFinite(values.rmssd_ms) ? `From ${counted(intervals, "usual-to-usual interval")}.` : why);
  }
}
