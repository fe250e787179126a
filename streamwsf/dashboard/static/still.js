// A strip that stands still, for the review and the saved picture: the trace, the times, the pauses and the cursor.

import { COLOURS } from "./colours.js";
import { paint, yOf } from "./paint.js";
import { clock } from "./words.js";

const KEY_PX = 300; // The corner's text, which on a phone is below the strip.

export function lettered(pen, text, x, y, colour, align = "left", font = "12px") {
  Object.assign(pen, { font: `${font} system-ui, sans-serif`, textAlign: align, fillStyle: colour, strokeStyle: COLOURS.panel, lineWidth: 4, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** `start` is the time at the left edge. `findings` are those of this channel, and `timed` asks for the times of day. */
export function paintStill(pen, scene, { start, moment, last }, findings, timed) {
  const { stream, label, unit, width, height, pxPerS } = scene;
  const x = (time) => (time - start) * pxPerS;
  paint(pen, scene, start, 0, width, last);

  for (const { kind, from, to, text } of findings) {
    if (kind === "unusual" || x(to) < 0 || x(from) > width) continue;
    const [left, right] = [Math.max(x(from), 0), Math.min(x(to), width)];
    pen.fillStyle = COLOURS.warn;
    if (kind === "pause") pen.fillRect(left + 9, 8, right - left - 18, 2);
    lettered(pen, text, (left + right) / 2, kind === "pause" ? 26 : height - 26, kind === "pause" ? COLOURS.warn : COLOURS.bad, "center");
  }
  const every = [1, 2, 5, 10].find((seconds) => seconds * pxPerS > 150) ?? 30;
  for (let at = Math.ceil((start + stream.epoch) / every) * every; timed && x(at - stream.epoch) < width - (width > 700 ? KEY_PX : 60); at += every) {
    if (x(at - stream.epoch) < pxPerS * (pxPerS < 60 ? 5 : 1) + 45) continue; // The scales are there.
    pen.fillStyle = COLOURS.dim;
    pen.fillRect(Math.round(x(at - stream.epoch)), height - 14, 1, 14);
    lettered(pen, clock(new Date(1000 * at)), x(at - stream.epoch) + 5, height - 4, COLOURS.dim, "left", "11px");
  }

  pen.fillStyle = `${COLOURS.text}90`;
  pen.fillRect(Math.round(x(moment)), 16, 1, height);
  const value = stream.denoised.column(label)[stream.denoised.nearest(moment, 1.5 / stream.fs)];
  if (Number.isFinite(value)) {
    const [before, row] = [x(moment) > width - 100, Math.min(Math.max(yOf(scene)(value), 42), height - 24)];
    lettered(pen, `${+value.toPrecision(3)} ${unit}`, x(moment) + (before ? -12 : 12), row - 8, COLOURS.text, before ? "right" : "left");
  }
}
