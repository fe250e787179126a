// A sweeping trace. Each frame paints only the few columns that the pen has passed.

import { COLOURS } from "./colours.js";
import { paint, REACH_PX } from "./paint.js";

const ERASED_PX = 26; // ahead of the pen, so that nobody reads an interval across the break

export class Sweep {
  #drawnTo = -Infinity;

  /** What was drawn after `time` is no longer right. */
  spoil(time = -Infinity) {
    if (time < this.#drawnTo) this.#drawnTo = time;
  }

  draw(pen, scene, end) {
    if (!Number.isFinite(end)) return paint(pen, scene, 0, 0, scene.width, -Infinity);
    if (end === this.#drawnTo) return;
    const lap = scene.width / scene.pxPerS;
    const origin = Math.floor(end / lap) * lap;
    const at = (end - origin) * scene.pxPerS;
    const followsOn = this.#drawnTo >= origin && this.#drawnTo < end;
    paint(pen, scene, origin, followsOn ? (this.#drawnTo - origin) * scene.pxPerS - REACH_PX : 0, at + ERASED_PX, end);
    if (!followsOn) paint(pen, scene, origin - lap, at + ERASED_PX, scene.width);
    paint(pen, scene, origin, 0, at + ERASED_PX - scene.width, -Infinity);
    pen.fillStyle = COLOURS.raw;
    pen.fillRect(Math.round(at) + REACH_PX, 0, 2, scene.height);
    this.#drawnTo = end;
  }
}
