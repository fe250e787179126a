// Timestamped rows from the server, as a typed array for each label.

const NONE = new Float32Array(0);

function decode(text, Kind) {
  if (Uint8Array.fromBase64) return new Kind(Uint8Array.fromBase64(text).buffer);
  const chars = atob(text);
  const bytes = new Uint8Array(chars.length);
  for (let i = 0; i < chars.length; i++) bytes[i] = chars.charCodeAt(i);
  return new Kind(bytes.buffer);
}

export class Series {
  /** How many of the server's rows have come. */
  count = 0;
  /** How many are held. The arrays are longer. */
  length = 0;
  times = new Float64Array(0);
  #columns = new Map();
  #keptS;

  constructor(keptS = Infinity) {
    this.#keptS = keptS;
  }

  /** Returns the time of the first new row. */
  add(rows) {
    if (!rows) return Infinity;
    const times = decode(rows.times, Float64Array);
    const values = decode(rows.values, Float32Array);
    const afresh = rows.afresh || times[0] < this.last - 2;
    if (afresh) this.length = 0;
    if (this.length + times.length > this.times.length) this.#makeRoom(times.length);
    this.times.set(times, this.length);
    rows.labels.forEach((label, column) => {
      if (!this.#columns.has(label)) this.#columns.set(label, new Float32Array(this.times.length).fill(NaN));
      this.#columns.get(label).set(values.subarray(column * times.length, (column + 1) * times.length), this.length);
    });
    this.length += times.length;
    this.count = rows.count;
    return afresh && times.length ? -Infinity : (times[0] ?? Infinity);
  }

  #makeRoom(more) {
    const old = this.indexAt(this.last - this.#keptS);
    const moved = (values) => {
      const larger = new values.constructor(Math.ceil(1.5 * (this.length - old + more)));
      larger.set(values.subarray(old, this.length));
      return larger;
    };
    this.times = moved(this.times);
    for (const [label, values] of this.#columns) this.#columns.set(label, moved(values));
    this.length -= old;
  }

  copy() {
    const copy = Object.assign(new Series(), { length: this.length, times: this.times.slice() });
    for (const [label, values] of this.#columns) copy.#columns.set(label, values.slice());
    return copy;
  }

  column(label) {
    return this.#columns.get(label) ?? NONE;
  }

  get first() {
    return this.length ? this.times[0] : NaN;
  }

  get last() {
    return this.length ? this.times[this.length - 1] : NaN;
  }

  /** The first row at or after `time`. */
  indexAt(time) {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.times[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The row nearest to `time`, or -1 if none is within `reachS`. */
  nearest(time, reachS) {
    const after = this.indexAt(time);
    const off = (i) => (i >= 0 && i < this.length ? Math.abs(this.times[i] - time) : Infinity);
    const best = off(after - 1) < off(after) ? after - 1 : after;
    return off(best) <= reachS ? best : -1;
  }

  /** The least, the greatest and the mean of a column's finite values between two times. */
  extent(label, from, to) {
    const values = this.column(label);
    let [least, most, total, count] = [Infinity, -Infinity, 0, 0];
    for (let i = this.indexAt(from), stop = this.indexAt(to); i < stop; i++) {
      const value = values[i];
      if (!Number.isFinite(value)) continue;
      if (value < least) least = value;
      if (value > most) most = value;
      total += value;
      count++;
    }
    return { least, most, mean: total / count };
  }
}
