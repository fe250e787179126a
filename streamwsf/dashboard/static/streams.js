// One of the server's streams, as far as the page holds it.

import { Series } from "./series.js";

export const STATES = ["WARMUP", "LOCKED", "NO_RHYTHM", "NO_SIGNAL"];
export const REVIEW_S = 600;
/** As on the server: the least confidence of a beat that counts towards RMSSD and SDNN. */
export const SURE = 0.9;
/** A row of the uncertainty holds the greatest of the samples up to its stamp, none of them older than this. */
export const UNCERTAINTY_ROW_S = 0.06;
const KEPT_S = 125;
const KEPT_SPECTRA = 65;
const BUFFER_S = 0.25; // The pen stays this far behind, so that it does not stall between two answers.

export const isCardiac = ({ kind }) => ["ecg", "ppg", "heart", "cardiac"].includes(kind);

export class Stream {
  constructor() {
    this.forget();
  }

  forget() {
    for (const part of ["raw", "denoised", "uncertainty", "model"]) this[part] = new Series(KEPT_S);
    Object.assign(this, { beats: new Series(REVIEW_S), spectra: [], shapes: {}, gaps: [0, 0], playhead: NaN, newFrom: Infinity });
  }

  /** The rows as they are now, which later answers leave alone. */
  copy() {
    const copy = Object.assign(new Stream(), this);
    for (const part of ["raw", "denoised", "uncertainty", "model", "beats"]) copy[part] = this[part].copy();
    return copy;
  }

  get cursor() {
    return [this.key, this.raw.count, this.denoised.count, this.model.count, this.spectra.at(-1)?.[0] ?? 0, this.beats.count, this.uncertainty.count];
  }

  /** `newFrom` becomes the earliest moment that this answer has changed. */
  update({ raw, denoised, uncertainty, model, beats, spectra = [], shapes, ...values }) {
    Object.assign(this, values);
    this.raw.add(raw);
    this.newFrom = Math.min(this.denoised.add(denoised), this.uncertainty.add(uncertainty) - UNCERTAINTY_ROW_S, this.model.add(model), this.beats.add(beats));
    if (spectra.length) this.spectra = [...this.spectra, ...spectra].slice(-KEPT_SPECTRA);
    if (shapes) this.shapes = shapes;
    this.epoch = Date.now() / 1000 - (this.now ?? this.model.last);
  }

  /** A stamp as a date on this device's clock. */
  date(time) {
    return new Date(1000 * (this.epoch + time));
  }

  field(label, name) {
    return this.model.column(`${label}.${name}`);
  }

  /** The beats of the channel at `index` between two times. */
  beatsOf(index, from = -Infinity, to = Infinity) {
    const { beats } = this;
    const [channels, found] = [beats.column("channel"), []];
    for (let row = beats.indexAt(from), stop = beats.indexAt(to); row < stop; row++) {
      if (channels[row] !== index) continue;
      const get = (label) => beats.column(label)[row];
      const confidence = get("confidence");
      found.push({ row, time: beats.times[row], interval: get("interval_s"), usual: get("usual") === 1, confidence, sure: confidence >= Math.fround(SURE), counts: get("counts") === 1 });
    }
    return found;
  }

  /** The stretches between two times in which a channel has no samples, each from the last sample to the next. */
  gapsOf(label, from = -Infinity, to = Infinity) {
    const { times, length } = this.denoised;
    const [values, longest, found] = [this.denoised.column(label), this.longestStep, []];
    const [start, stop] = [Math.max(this.denoised.indexAt(from) - 1, 0), Math.min(this.denoised.indexAt(to) + 1, length)];
    let [before, missing] = [times[start], false];
    for (let i = start; i < stop; i++) {
      const absent = Number.isNaN(values[i]);
      if (absent ? i === stop - 1 : missing || times[i] - before > longest) found.push([before, times[i]]);
      if (!absent) before = times[i];
      missing = absent;
    }
    return found;
  }

  /** Samples further apart than this have a gap between them. */
  get longestStep() {
    return Math.max(0.25, 3 / (this.fs ?? Infinity));
  }

  /** A channel's figures at an earlier moment, in the form of the live ones. */
  valuesAt(index, time) {
    const { label, unit, kind, mv } = this.channels[index];
    const row = this.model.nearest(time, 1.5 * this.hop_s);
    const get = (name) => this.field(label, name)[row];
    const state = STATES[get("state")] ?? "UNKNOWN";
    const beat = state === "LOCKED" ? this.beatsOf(index, time - 30, time + 1e-6).at(-1) : undefined;
    const [rmssd_ms, sdnn_ms] = ["rmssd_ms", "sdnn_ms"].map((name) => this.beats.column(name)[beat?.row]);
    return { label, unit, kind, mv, state, rate: get("rate"), order: get("order"), quality: get("quality"), rmssd_ms, sdnn_ms };
  }

  /** Move the sweep on by `seconds`, smoothly, and just behind the newest sample. A silent source sweeps on, empty. */
  advance(seconds) {
    const silent = this.channels.every((channel) => channel.state === "NO_SIGNAL");
    const newest = silent ? this.model.last + (this.quiet_s ?? 0) : this.denoised.length ? this.denoised.last : this.model.last;
    const wanted = newest - this.hop_s / 2 - BUFFER_S;
    const behind = wanted - this.playhead;
    this.playhead = Math.abs(behind) < 2 ? Math.min(this.playhead + seconds * Math.max(1 + behind, 0), newest) : wanted;
  }
}
