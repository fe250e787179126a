// What a reader may want to jump to: unusual beats, pauses and gaps.

import { isCardiac, STATES } from "./streams.js";
import { duration } from "./words.js";

const PAUSE_S = { beat: 2, breath: 15 };

/** Each has a `kind`, the times `from` and `to`, the time to go `at`, and a `text`. They are in order. */
export function findingsOf(stream, channel, until) {
  const noun = isCardiac(channel) ? "beat" : "breath";
  const beats = stream.beatsOf(channel.index, -Infinity, until);
  const gaps = merged([...stream.gapsOf(channel.label, -Infinity, until), ...silences(stream, channel.label)]).filter(([from]) => from < until);
  const finding = (kind, from, to, text) => ({ kind, from, to, at: Math.min((from + to) / 2, from + 1), text });

  const found = gaps.map(([from, to]) => finding("gap", from, Math.min(to, until), `No signal for ${duration(Math.min(to, until) - from)}`));
  beats.forEach(({ time, usual, sure }, i) => {
    if (!usual) found.push(finding("unusual", time, time, `Unusual ${noun}${sure ? "" : ", unsure"}`));
    // Nothing is known of a gap, so a pause ends where one begins.
    const next = Math.min(beats[i + 1]?.time ?? Math.min(stream.model.last, until), gaps.find(([, to]) => to > time)?.[0] ?? Infinity);
    if (next - time >= PAUSE_S[noun]) found.push(finding("pause", time, next, `No ${noun} found for ${duration(next - time)}`));
  });
  return found.sort((a, b) => a.at - b.at);
}

/** The hops that said NO_SIGNAL. */
function silences(stream, label) {
  const [{ times, length }, states, found] = [stream.model, stream.field(label, "state"), []];
  for (let i = 1; i < length; i++) {
    // A single one says no more than the missing samples do, and less exactly.
    if (STATES[states[i]] === "NO_SIGNAL" && STATES[states[i - 1]] === "NO_SIGNAL") found.push([times[i - 1], times[i]]);
    else if (times[i] - times[i - 1] > Math.max(1, 3 * stream.hop_s)) found.push([times[i - 1], times[i]]);
  }
  return found;
}

function merged(spans) {
  const joined = [];
  for (const [from, to] of spans.sort((a, b) => a[0] - b[0])) {
    if (from <= joined.at(-1)?.[1]) joined.at(-1)[1] = Math.max(joined.at(-1)[1], to);
    else joined.push([from, to]);
  }
  return joined;
}
