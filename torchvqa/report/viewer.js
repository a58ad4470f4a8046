"use strict";
// Turns the list of kept frames into one viewer. It writes no markup from text.
const byId = (id) => document.getElementById(id);
const frames = [...document.querySelectorAll(".frame")];
const ZOOMS = [1, 2, 4, 8, 16]; // the screen's own pixels for each of the frame's
const LEAST_DRAG = 4;
const state = { frame: frames.findIndex((each) => each.matches(".worst")), view: "encode", zoom: null };

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}
const screenBox = add(byId("viewer"), "div", { id: "screen" });
const pane = add(screenBox, "div", { id: "window", tabIndex: 0 });
const stage = add(pane, "div", { id: "stage" });
const showing = add(screenBox, "output", { id: "showing" });
const [encode, source, map] = ["encode", "source", "map"].map((name) => add(stage, "img", { className: name, alt: name }));

const picturesOf = (frame) => new Map([...frame.querySelectorAll("img")].map((image) => [image.alt, image]));
const sizeOf = (image) => ["width", "height"].map((side) => Number(image.getAttribute(side)));
const ownSize = () => sizeOf(picturesOf(frames[state.frame]).get("distorted"));

function fittingZoom() {
  const [width, height] = ownSize();
  return Math.min(screenBox.clientWidth / width, (0.78 * innerHeight - 1) / height) * devicePixelRatio;
}

function place(layer, image) {
  layer.hidden = !image;
  if (image && layer.shows !== image) [layer.shows, layer.src] = [image, image.src];
}

function draw() {
  const pictures = picturesOf(frames[state.frame]);
  const reference = pictures.get("reference");
  const view = reference ? state.view : "encode";
  frames.forEach((frame, at) => (frame.hidden = at !== state.frame));
  for (const point of document.querySelectorAll("[data-frame]")) {
    point.ariaCurrent = Number(point.dataset.frame) === state.frame ? "true" : null;
  }
  place(encode, pictures.get("distorted"));
  place(source, reference);
  place(map, byId("map").selectedIndex ? pictures.get(byId("map").value) : null);
  source.style.opacity = view === "encode" ? 0 : 1; // it stays decoded, so that a flip is instant
  map.style.opacity = byId("strength").value / 100;
  const zoom = state.zoom ?? fittingZoom();
  [stage.style.width, stage.style.height] = ownSize().map((side) => `${(side * zoom) / devicePixelRatio}px`);
  stage.className = `${view} ${zoom < 1 ? "shrunk" : ""}`;
  stage.style.setProperty("--split", `${byId("split").value}%`);
  for (const name of ["encode", "source", "wipe"]) {
    Object.assign(byId(name), { ariaPressed: String(name === view), disabled: !reference });
  }
  byId("split-label").hidden = view !== "wipe";
  byId("strength-label").hidden = map.hidden;
  showing.textContent = `${view === "wipe" ? "encode | source" : view}, ${Math.round(100 * zoom)}%`;
}

function change(values) {
  Object.assign(state, values);
  draw();
}

function zoomTo(zoom) {
  const middles = [
    (pane.scrollLeft + pane.clientWidth / 2) / pane.scrollWidth,
    (pane.scrollTop + pane.clientHeight / 2) / pane.scrollHeight,
  ];
  change({ zoom });
  pane.scrollTo(middles[0] * pane.scrollWidth - pane.clientWidth / 2, middles[1] * pane.scrollHeight - pane.clientHeight / 2);
}

const actions = {
  previous: () => change({ frame: (state.frame + frames.length - 1) % frames.length }),
  next: () => change({ frame: (state.frame + 1) % frames.length }),
  encode: () => change({ view: "encode" }),
  source: () => change({ view: "source" }),
  wipe: () => change({ view: state.view === "wipe" ? "encode" : "wipe" }),
  in: () => zoomTo(ZOOMS.find((zoom) => zoom > (state.zoom ?? fittingZoom())) ?? state.zoom),
  out: () => zoomTo(ZOOMS.findLast((zoom) => zoom < (state.zoom ?? fittingZoom())) ?? null),
  fit: () => zoomTo(null),
};
const flip = () => change({ view: state.view === "source" ? "encode" : "source" });

function nextMap() {
  byId("map").selectedIndex = (byId("map").selectedIndex + 1) % byId("map").length;
  draw();
}

const keys = { arrowleft: actions.previous, arrowright: actions.next, f: flip, w: actions.wipe, m: nextMap };
Object.assign(keys, { "+": actions.in, "=": actions.in, "-": actions.out, 0: actions.fit });
addEventListener("keydown", (event) => {
  const action = keys[event.key.toLowerCase()];
  const ownsArrows = event.target.matches("input, select") || (event.target === pane && state.zoom);
  if (!action || event.ctrlKey || event.metaKey || event.altKey || (ownsArrows && event.key.startsWith("Arrow"))) return;
  event.preventDefault();
  action();
});

let drag = null;
function wipeTo(event) {
  const box = stage.getBoundingClientRect();
  byId("split").value = (100 * (event.clientX - box.left)) / box.width;
  draw();
}
stage.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  drag = { x: event.clientX, y: event.clientY, left: pane.scrollLeft, top: pane.scrollTop, hasMoved: false };
  stage.setPointerCapture(event.pointerId);
  if (state.view === "wipe") wipeTo(event);
});
stage.addEventListener("pointermove", (event) => {
  if (!drag) return;
  const [across, down] = [event.clientX - drag.x, event.clientY - drag.y];
  drag.hasMoved ||= Math.hypot(across, down) > LEAST_DRAG;
  if (state.view === "wipe") wipeTo(event);
  else pane.scrollTo(drag.left - across, drag.top - down);
});
stage.addEventListener("pointerup", () => {
  if (drag && !drag.hasMoved && state.view !== "wipe") flip();
  drag = null;
});
stage.addEventListener("pointercancel", () => (drag = null));

// Time counts most; height only tells the curves of several files apart.
function distance(point, event) {
  const box = point.getBoundingClientRect();
  const [across, down] = [box.x + box.width / 2 - event.clientX, box.y + box.height / 2 - event.clientY];
  return Math.abs(across) + Math.abs(down) * (document.querySelector(".key") ? 0.5 : 0.001);
}
for (const chart of document.querySelectorAll(".chart")) {
  chart.addEventListener("click", (event) => {
    const points = [...chart.querySelectorAll("[data-frame]")].sort((a, b) => distance(a, event) - distance(b, event));
    const chosen = event.detail ? points[0] : event.target.closest("[data-frame]"); // a key gives no place
    if (!chosen) return;
    change({ frame: Number(chosen.dataset.frame) });
    byId("viewer").scrollIntoView({ block: "nearest" });
  });
}

const mapNames = new Set(frames.flatMap((frame) => [...picturesOf(frame).keys()]));
for (const name of ["none", ...mapNames]) {
  if (name !== "distorted" && name !== "reference") add(byId("map"), "option", { value: name, textContent: name });
}
for (const [name, action] of Object.entries(actions)) byId(name).addEventListener("click", action);
for (const name of ["map", "strength", "split"]) byId(name).addEventListener("input", draw);
for (const part of document.querySelectorAll(".controls, .hint")) part.hidden = false;
addEventListener("resize", draw);
document.body.classList.add("live");
draw();
