// Small helpers for the document. Names and labels only ever go into textContent.

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
export const make = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);

/** Assign only what differs, as even an equal text costs a new layout. */
export function set(target, properties) {
  for (const [name, value] of Object.entries(properties)) if (target[name] !== value) target[name] = value;
}

export const write = (element, textContent) => set(element, { textContent });

/** Give a canvas a size in CSS pixels, and return its pen. */
export function sized(canvas, width, height, ratio = devicePixelRatio) {
  set(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
  const pen = canvas.getContext("2d", { alpha: false });
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  return pen;
}
