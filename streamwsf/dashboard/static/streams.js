// The page's copy of the server's streams, kept up to date by asking for what it has not had.

const KEPT_S = 125;

function decode(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);
}

/** Timestamped rows, as plain arrays by label. */
class Series {
  count = 0;
  times = [];
  columns = new Map();

  add(rows) {
    if (!rows) return;
    const times = decode(rows.times, Float64Array);
    const values = decode(rows.values, Float32Array);
    const jumpedBack = times[0] < this.last - 2;
    const old = jumpedBack ? this.times.length : this.indexAt(times.at(-1) - KEPT_S);
    const drop = jumpedBack || old > 1000 ? old : 0;
    const extend = (kept, fresh) => {
      kept.splice(0, drop);
      for (const value of fresh) kept.push(value);
    };
    extend(this.times, times);
    rows.labels.forEach((label, column) => {
      if (!this.columns.has(label)) this.columns.set(label, []);
      extend(this.columns.get(label), values.subarray(column * times.length, (column + 1) * times.length));
    });
    this.count = rows.count;
  }

  copy() {
    const columns = new Map([...this.columns].map(([label, values]) => [label, [...values]]));
    return Object.assign(new Series(), { times: [...this.times], columns });
  }

  get last() {
    return this.times.at(-1) ?? NaN;
  }

  /** The first row at or after `time`. */
  indexAt(time) {
    let [low, high] = [0, this.times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

export class Stream {
  constructor() {
    this.forget();
  }

  forget() {
    Object.assign(this, { raw: new Series(), denoised: new Series(), model: new Series() });
    Object.assign(this, { spectra: [], shapes: {}, playhead: NaN });
  }

  /** The traces as they are now, for a pause that may outlast what is kept. */
  copy() {
    return Object.assign(new Stream(), this, { raw: this.raw.copy(), denoised: this.denoised.copy(), model: this.model.copy() });
  }

  get cursor() {
    return [this.key, this.raw.count, this.denoised.count, this.model.count, this.spectra.at(-1)?.[0] ?? 0];
  }

  update({ raw, denoised, model, spectra = [], shapes, ...values }) {
    Object.assign(this, values);
    this.raw.add(raw);
    this.denoised.add(denoised);
    this.model.add(model);
    this.spectra = [...this.spectra, ...spectra].slice(-KEPT_S);
    if (shapes) this.shapes = shapes;
  }

  field(label, name) {
    return this.model.columns.get(`${label}.${name}`) ?? [];
  }

  /** Move the sweep on by `seconds`, smoothly, and just behind the newest sample. A silent source sweeps on, empty. */
  advance(seconds) {
    const silent = this.channels.every((channel) => channel.state === "NO_SIGNAL");
    const newest = silent ? this.model.last + (this.quiet_s ?? 0) : this.denoised.last;
    const behind = newest - this.hop_s - 0.1 - this.playhead;
    this.playhead = Math.abs(behind) < 2 ? this.playhead + seconds * Math.max(1 + behind, 0) : newest - this.hop_s;
    if (this.playhead > newest) this.playhead = newest;
  }
}

export class Feed {
  streams = new Map();
  heardAt = -Infinity;
  #run;

  /** One round trip. `wanted` are the streams whose traces are on the screen. */
  async poll(wanted, detail) {
    const had = JSON.stringify(wanted.slice(0, 200).map((stream) => stream.cursor));
    const query = new URLSearchParams(detail ? { had, detail } : { had });
    const askedAt = performance.now();
    const response = await fetch(`page/live?${query}`, { signal: AbortSignal.timeout(4000) });
    if (!response.ok) throw new Error(await response.text());
    const { run, streams } = await response.json();
    const known = run === this.#run ? this.streams : new Map();
    const current = new Map();
    for (const entry of streams) {
      const stream = known.get(entry.key) ?? new Stream();
      // Rows that answer the cursors of an earlier run of the server do not follow on from anything.
      stream.update(run === this.#run ? entry : { ...entry, raw: null, denoised: null, model: null, spectra: [] });
      current.set(entry.key, stream);
    }
    [this.#run, this.streams, this.heardAt] = [run, current, askedAt];
  }
}
