// A sweeping trace: the denoised signal over the raw one, with its scales.

const LOCKED = 1;
const NO_SIGNAL = 3;
const ERASED_PX = 26; // ahead of the pen, so that nobody reads an interval across the break
const [GRID, FINE_GRID, TEXT, RAW] = ["#22303e", "#18222c", "#8c9bab", "#5c6b7b"];

/** The greatest of 1, 2 and 5 times a power of ten that is at most `value`. */
function roundDown(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((digit) => digit * power <= value * 1.000001);
}

export class Sweep {
  #range = [NaN, NaN];
  #rawLevel = NaN;
  #pointer = null;

  constructor(canvas, colour, detailed) {
    Object.assign(this, { canvas, colour, detailed });
    canvas.onpointermove = canvas.onpointerdown = (event) => (this.#pointer = event.offsetX);
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && (this.#pointer = null);
  }

  /** Draw up to `end`. Paused, the trace runs from left to right without the sweep's break. */
  draw(stream, channel, end, paused) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const scale = devicePixelRatio;
    if (this.canvas.width !== Math.round(width * scale) || this.canvas.height !== Math.round(height * scale)) {
      [this.canvas.width, this.canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
    }
    const pen = this.canvas.getContext("2d");
    pen.setTransform(scale, 0, 0, scale, 0, 0);
    pen.clearRect(0, 0, width, height);
    const values = stream.denoised.columns.get(channel.label);
    if (!values || !Number.isFinite(end)) return;

    // A slow signal has a long hop, and gets a slow sweep.
    const seconds = Math.max(Math.round(width / 130), 3) * Math.max(Math.min(Math.round(10 * stream.hop_s), 5), 1);
    const start = end - seconds * (paused ? 1 : 1 - ERASED_PX / width);
    const origin = paused ? start : Math.floor(end / seconds) * seconds;
    const x = (time) => (((time - origin) / seconds + (time < origin ? 1 : 0)) * width);
    const [low, high] = this.#fit(stream.denoised, values, start, end, channel.state === "LOCKED" && !paused);
    const [top, bottom] = this.detailed ? [24, height - 24] : [8, height - 4];
    const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    const view = { pen, width, height, seconds, start, end, x, y };

    if (this.detailed) this.#grid(view);
    this.#shade(view, stream, channel.label);
    const raw = stream.raw.columns.get(channel.label);
    if (this.detailed && raw) {
      const level = this.#levelOf(stream.raw, raw, start, end, paused ? 1 : 0.02);
      this.#line({ ...view, y: (value) => y(value - level) }, stream.raw, raw, RAW, 1, stream.fs);
    }
    this.#line(view, stream.denoised, values, this.colour, this.detailed ? 2 : 1.4, stream.fs);
    if (this.detailed) this.#scales(view, roundDown(0.6 * (high - low)), channel.unit, Boolean(raw));
    if (!paused) {
      pen.fillStyle = RAW;
      pen.fillRect(x(end) + 3, 0, 2, height);
    }
    if (paused && this.#pointer !== null) this.#readout(view, stream, channel, values);
  }

  /**
   * The range grows at once, so that no beat is cut off. It shrinks slowly and only during a lock, or the noise of an
   * asystole would be blown up to the size of beats.
   */
  #fit(series, values, start, end, mayShrink) {
    let [least, most] = [Infinity, -Infinity];
    for (let i = series.indexAt(start), stop = series.indexAt(end + 0.3); i < stop; i++) {
      if (values[i] < least) least = values[i];
      if (values[i] > most) most = values[i];
    }
    const [low, high] = this.#range;
    const span = most - least;
    if (span > 0 && !(least >= low && most <= high)) {
      this.#range = [least - 0.12 * span, most + 0.12 * span];
    } else if (span > 0 && span < 0.5 * (high - low) && mayShrink) {
      this.#range = [low + 0.01 * (least - low), high + 0.01 * (most - high)];
    }
    return Number.isFinite(this.#range[0]) ? this.#range : [-1, 1];
  }

  #levelOf(series, values, start, end, pace) {
    let [total, count] = [0, 0];
    for (let i = series.indexAt(start), stop = series.indexAt(end); i < stop; i++) {
      if (Number.isFinite(values[i])) [total, count] = [total + values[i], count + 1];
    }
    const miss = total / count - this.#rawLevel;
    if (count) this.#rawLevel = Math.abs(miss) < this.#range[1] - this.#range[0] ? this.#rawLevel + pace * miss : total / count;
    return this.#rawLevel;
  }

  #grid({ pen, width, height, seconds }) {
    const step = width / seconds < 60 ? 1 : 0.2;
    for (let i = 1; i * step < seconds; i++) {
      pen.fillStyle = i % 5 ? FINE_GRID : GRID;
      pen.fillRect(Math.round(((i * step) / seconds) * width), 0, 1, height);
    }
  }

  /** Amber where there was no lock, and red where there was no signal. */
  #shade({ pen, height, width, seconds, start, end, x }, stream, label) {
    const states = stream.field(label, "state");
    for (let i = stream.model.indexAt(start), stop = stream.model.indexAt(end); i < stop; i++) {
      if (states[i] === LOCKED) continue;
      const right = Math.round(x(stream.model.times[i]));
      const lasted = Math.min(stream.model.times[i] - stream.model.times[i - 1] || stream.hop_s, 2);
      const left = Math.round(x(stream.model.times[i]) - (lasted / seconds) * width);
      pen.fillStyle = states[i] === NO_SIGNAL ? "#f4564e26" : "#fbbf2414";
      pen.fillRect(left, 0, right - left, height);
    }
  }

  /** The pen lifts at a missing value, at missing time, and where the sweep returns. */
  #line({ pen, start, end, x, y }, series, values, colour, thickness, fs) {
    const longest = Math.max(0.25, 3 / fs);
    let [lastTime, lastX] = [NaN, NaN];
    pen.beginPath();
    for (let i = series.indexAt(start), stop = series.indexAt(end); i < stop; i++) {
      const time = Number.isFinite(values[i]) ? series.times[i] : NaN;
      const at = x(time);
      if (time - lastTime < longest && at > lastX - 50) pen.lineTo(at, y(values[i]));
      else pen.moveTo(at, y(values[i]));
      [lastTime, lastX] = [time, at];
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness, lineJoin: "round" });
    pen.stroke();
  }

  #scales({ pen, width, height, seconds, y }, size, unit, hasRaw) {
    const span = width / seconds < 60 ? 5 : 1;
    const [left, base, tall, wide] = [12, height - 10, y(0) - y(size), (span / seconds) * width];
    Object.assign(pen, { fillStyle: TEXT, strokeStyle: "#121a22", lineWidth: 4, font: "12px system-ui, sans-serif", textAlign: "left" });
    const write = (text, atX, atY) => (pen.strokeText(text, atX, atY), pen.fillText(text, atX, atY));
    pen.fillRect(left, base - tall, 2, tall);
    pen.fillRect(left, base, wide, 2);
    write(`${+size.toPrecision(1)} ${unit}`, left + 7, base - 6);
    write(`${span} s`, left + wide + 6, base + 4);
    pen.textAlign = "right";
    if (hasRaw) write("grey: raw", width - 10, base + 4);
  }

  #readout({ pen, width, height, seconds, start, y }, stream, channel, values) {
    const time = start + (this.#pointer / width) * seconds;
    const value = values[stream.denoised.indexAt(time)];
    const shown = Number.isFinite(value) ? `${value.toPrecision(3)} ${channel.unit}` : "no sample";
    const left = this.#pointer < width / 2;
    Object.assign(pen, { fillStyle: "#fbbf24", font: "14px system-ui, sans-serif", textAlign: left ? "left" : "right" });
    pen.fillRect(this.#pointer, 0, 1, height);
    pen.fillRect(this.#pointer - 3, y(value) - 3, 7, 7);
    pen.fillText(`${(time - start).toFixed(3)} s   ${shown}`, this.#pointer + (left ? 8 : -8), 40);
  }
}
