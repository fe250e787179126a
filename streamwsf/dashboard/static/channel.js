// One channel's row: its trace and its figures. Names and labels only ever go into textContent.

import { Sweep } from "./sweep.js";

const STATES = { WARMUP: "Learning", LOCKED: "Locked", NO_RHYTHM: "No rhythm", NO_SIGNAL: "No signal", OFFLINE: "No connection" };
const COLOURS = { ecg: "#4ade80", ppg: "#38bdf8", resp: "#e9d5a1", other: "#c4b5fd" };

/** The colours of a bedside monitor, by the stream's profile or the channel's label. */
function colourOf(stream, label) {
  const text = `${stream.name === stream.source ? "" : stream.name.split("-").at(-1)} ${label}`;
  if (/resp|rsp/i.test(text)) return COLOURS.resp;
  if (/ppg|pleth|bvp/i.test(text)) return COLOURS.ppg;
  return /e[ck]g|\b(ml)?i{1,3}\b|\bv\d?\b|\bav[rlf]\b/i.test(text) ? COLOURS.ecg : COLOURS.other;
}

export class Channel {
  constructor(stream, index, detailed) {
    Object.assign(this, { stream, index, label: stream.channels[index].label });
    this.colour = colourOf(stream, this.label);
    this.element = document.getElementById("channel").content.firstElementChild.cloneNode(true);
    this.element.style.setProperty("--colour", this.colour);
    this.#write(".label", this.label);
    this.sweep = new Sweep(this.element.querySelector("canvas"), this.colour, detailed);
  }

  get values() {
    return this.stream.channels[this.index];
  }

  #write(selector, text) {
    const element = this.element.querySelector(selector);
    if (element.textContent !== text) element.textContent = text;
  }

  /** The figures stay live while the traces are paused, and are blank whenever they are not known to be current. */
  showFigures(online) {
    const state = online ? this.values.state : "OFFLINE";
    const { rate, order, quality } = this.values;
    const present = state === "LOCKED" || state === "NO_RHYTHM";
    const grade = !present ? "" : quality >= 0.75 ? "good" : quality >= 0.5 ? "fair" : "poor";
    Object.assign(this.element.dataset, { state, quality: grade });
    this.#write(".state", STATES[state]);
    this.#write(".rate", state === "LOCKED" && rate !== null ? rate.toFixed(0) : "––");
    this.#write(".order", state === "LOCKED" ? `${order} harmonic${order === 1 ? "" : "s"}` : "");
    this.#write(".words", grade ? `Quality ${grade}` : "Quality ––");
    this.#write(".stamp", state === "NO_SIGNAL" || state === "OFFLINE" ? STATES[state].toUpperCase() : "");
    this.element.querySelector(".bar i").style.width = `${present ? 100 * quality : 0}%`;
  }

  draw(pausedAt) {
    this.sweep.draw(this.frozen ?? this.stream, this.values, pausedAt ?? this.stream.playhead, pausedAt !== undefined);
  }
}
