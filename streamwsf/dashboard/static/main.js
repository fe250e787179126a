// The two views, an overview of beds and one bed, and the loops that keep them current.

import { Channel } from "./channel.js";
import { Insight } from "./insight.js";
import { Feed } from "./streams.js";

const LOST_MS = 1500;
const BED_POLL_MS = 80;
const OVERVIEW_POLL_MS = 200;
const TILE_CHANNELS = 4;

const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const feed = new Feed();
const openedAt = performance.now();
const onScreen = new Set();
const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) onScreen[isIntersecting ? "add" : "delete"](target);
});
let view = { signature: "", channels: [], bed: null, insight: null };
let pausedAt = null; // each stream's time when the traces were paused

const online = () => performance.now() - feed.heardAt < LOST_MS;
const visible = () => view.channels.filter((channel) => onScreen.has(channel.element));
const streamsOf = (channels) => [...new Set(channels.map((channel) => channel.stream))];

function channelsOf(streams, detailed) {
  return streams.flatMap((stream) => stream.channels.map((_, index) => new Channel(stream, index, detailed)));
}

/** Rebuild the page if the streams or the chosen bed have changed. */
function arrange() {
  const beds = new Map();
  for (const stream of feed.streams.values()) beds.set(stream.source, [...(beds.get(stream.source) ?? []), stream]);
  const chosen = new URLSearchParams(location.hash.slice(1)).get("bed");
  const bed = beds.size === 1 ? [...beds.keys()][0] : beds.has(chosen) ? chosen : null;
  const shown = bed === null ? [...feed.streams.values()] : beds.get(bed);
  const signature = JSON.stringify([bed, shown.map((stream) => stream.key)]);
  page.back.hidden = bed === null || beds.size === 1;
  if (signature === view.signature && streamsOf(view.channels).every((stream) => shown.includes(stream))) return;

  view.insight?.destroy();
  watcher.disconnect();
  onScreen.clear();
  pause(false);
  for (const stream of feed.streams.values()) stream.forget();
  view = { signature, bed, channels: [], insight: null };
  page.beds.replaceChildren();
  page.bed.replaceChildren();
  if (bed === null) {
    const names = [...beds.keys()].sort((a, b) => a.localeCompare(b, undefined, { numeric: true }));
    page.beds.append(...names.map((name) => tile(name, beds.get(name))));
  } else {
    view.channels = channelsOf(shown, true);
    view.insight = new Insight(view.channels);
    page.bed.append(...view.channels.map((channel) => channel.element), view.insight.element);
  }
  for (const channel of view.channels) watcher.observe(channel.element);
  page.title.textContent = bed ?? (beds.size ? `${beds.size} beds` : "streamwsf");
  document.title = `${page.title.textContent} · streamwsf`;
  page.empty.hidden = beds.size > 0;
  page.pause.hidden = bed === null;
}

function tile(name, streams) {
  const channels = channelsOf(streams, false).slice(0, TILE_CHANNELS);
  const link = Object.assign(document.createElement("a"), { className: "tile", href: `#${new URLSearchParams({ bed: name })}` });
  link.append(Object.assign(document.createElement("h2"), { textContent: name }), ...channels.map((channel) => channel.element));
  view.channels.push(...channels);
  return link;
}

/** All of a bed's traces stop at one moment, the newest that was on the screen. */
function pause(on) {
  const streams = streamsOf(view.channels);
  const moment = Math.max(...streams.map((stream) => stream.playhead).filter(Number.isFinite));
  pausedAt = on && Number.isFinite(moment) ? moment : null;
  for (const channel of view.channels) channel.frozen = pausedAt === null ? null : channel.stream.copy();
  document.body.classList.toggle("paused", pausedAt !== null);
  page.pause.textContent = pausedAt === null ? "Pause" : "Paused: resume";
  Object.assign(page.rewind, { hidden: pausedAt === null, value: 0 });
}

function showFigures() {
  const lost = !online() && performance.now() - openedAt > LOST_MS;
  page.banner.hidden = !lost;
  document.body.classList.toggle("offline", lost);
  page.clock.textContent = new Date().toLocaleTimeString([], { hour12: false });
  for (const channel of view.channels) channel.showFigures(online());
}

async function keepAsking() {
  for (;;) {
    const detailed = view.bed !== null;
    try {
      // A hidden page asks for the figures alone.
      await feed.poll(document.hidden ? [] : streamsOf(detailed ? view.channels : visible()), detailed);
    } catch {
      // showFigures() reports it once the last answer is old.
    }
    arrange();
    showFigures();
    await new Promise((resolve) => setTimeout(resolve, detailed ? BED_POLL_MS : OVERVIEW_POLL_MS));
  }
}

function keepDrawing(drawnAt, now) {
  const due = now - drawnAt >= (view.bed === null ? 90 : 30);
  if (due) {
    const channels = visible();
    if (online()) for (const stream of streamsOf(view.channels)) stream.advance((now - drawnAt) / 1000);
    for (const channel of channels) channel.draw(pausedAt === null ? undefined : pausedAt + page.rewind.valueAsNumber);
  }
  requestAnimationFrame((next) => keepDrawing(due ? now : drawnAt, next));
}

page.pause.onclick = () => pause(pausedAt === null);
document.addEventListener("visibilitychange", showFigures);
setInterval(showFigures, 100);
setInterval(() => pausedAt === null && !document.hidden && view.insight?.update(online()), 500);
keepAsking();
requestAnimationFrame((now) => keepDrawing(now, now));
