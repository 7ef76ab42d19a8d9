// The page: its controls, and the animal that they work on. All text goes in as text, never as markup.
import { Brush } from "./brush.js";
import { addressOf, askBytes, askJson, askMesh, rememberSecret } from "./requests.js";
import { Slices } from "./slices.js";
import { Surface } from "./surface.js";

const SIDES = ["L", "R"], COLOURS = { white: "#4dd2ff", pial: "#ff5533", before: "#ffe100" };
const SCANS = { t1: "T1w", t2: "T2w" }, MASKS = { mask: "brain mask", white_mask: "white matter", damage: "damage" };
const PENS = { 1: "add", 0: "erase", "": "look" }, DAMAGE_PENS = { 1: "removed", 2: "hidden", 0: "erase", "": "look" };
const OUTDATED = "Your edit is saved. The surfaces are older: redo them.";
const DOUBT_ZOOM = 3, POLL_MS = 700;

const $ = (id) => document.getElementById(id);
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const bySide = async (ask) => Object.fromEntries(await Promise.all(SIDES.map(async (side) => [side, await ask(side)])));

let listing, animal, about, meshes, before, colours, doubt, openMask, slices, surface, brush;
let queue = Promise.resolve(), ratings = queue, placeNumber = 0;
const at = (...path) => ["animals", animal.name, ...path];

function tell(text) {
  Object.assign($("message"), { textContent: text, hidden: !text });
}

// Actions run in turn, so that none finds the animal half loaded.
function act(action) {
  const mine = (queue = queue.then(async () => {
    document.body.ariaBusy = "true";
    await action();
  }).catch((error) => tell(error.message)).finally(() => mine === queue && (document.body.ariaBusy = "false")));
}

function offer(id, titles, order = Object.keys(titles)) {
  const chosen = $(id).value;
  $(id).replaceChildren(...order.map((value) => element("option", { value, selected: value === chosen }, titles[value])));
}

function fill(id, rows) {
  $(id).replaceChildren(...rows.map(([title, ...cells]) => element("tr", {}, element("th", {}, title), ...cells.map((cell) => element("td", {}, cell)))));
}

function showList() {
  $("out").textContent = listing.out;
  $("animals").replaceChildren(...listing.animals.map((one) => {
    const properties = { className: one.status === "failed" ? "failed" : one.verdict, ariaCurrent: one === animal, onclick: () => act(() => open(one.name)) };
    return element("li", {}, element("button", properties, one.name, element("small", {}, stateOf(one))));
  }));
}

const stateOf = (one) => [one.status !== "done" && one.status, one.verdict && `${one.verdict} error`, one.word].filter(Boolean).join(", ");
const mayLeave = () => !brush.isUnsaved || confirm("Your strokes are not saved. Leave them?");

// Nothing changes until the animal is known, and nothing of the last one stays after that.
async function open(name, place) {
  if (!mayLeave()) return;
  await rate();
  const listed = await askJson(["animals"]), found = listed.animals.find((one) => one.name === name) ?? (!animal && listed.animals[0]);
  if (!found) throw new Error(`${name} is no longer in the folder.`);
  rememberSecret(listed.secret);
  [listing, animal, doubt, about, meshes, before] = [listed, found, -1, { scans: [] }, {}, {}];
  history.replaceState(null, "", `#${animal.name}`);
  showList();
  describe();
  await Promise.all([showMask(""), slices.showScan(null), surface.show({}, {}, "")]);
  about = await askJson(at());
  $("fixing").disabled = !about.isWritable;
  offer("scan", SCANS, about.scans);
  offer("shape", { pial: "pial", white: "white", inflated: "inflated" }, about.surfaces ?? []);
  offer("mask", { "": "paint nothing", ...MASKS }, ["", ...(about.masks ?? [])]);
  offer("map", about.maps);
  $("doubt").disabled = !about.doubts?.length;
  if (about.notice) tell(about.notice);
  const [scan, redo] = await Promise.all([about.scans.length && askBytes(at("scan", $("scan").value)), askJson(at("redo")), loadSurfaces("white", "pial", $("shape").value), loadColours()]);
  await showRedo(redo);
  await surface.show(meshes[$("shape").value] ?? {}, colours, $("sides").value);
  if (!scan) return tell(animal.warnings[0] ?? "It has no results yet.");
  await slices.showScan(scan);
  showOutlines();
  await goTo(place ?? about.start, Boolean(place));
}

function describe() {
  tell(listing.isWritable ? "" : "This folder is read-only, so nothing can be rated or corrected.");
  $("rating").disabled = !listing.isWritable;
  $("fixing").disabled = true;
  $("redo").textContent = animal.isGated ? "Make surfaces despite the gate" : "Redo the surfaces";
  $("name").textContent = document.title = animal.name;
  Object.assign($("report"), { href: addressOf(at("report")), hidden: !animal.hasReport });
  $("warned").hidden = !animal.warnings.length;
  $("warned").firstElementChild.textContent = `Warnings: ${animal.warnings.length}`;
  $("warnings").replaceChildren(...animal.warnings.map((text) => element("li", {}, text)));
  showRating();
  $("animals").querySelector("[aria-current=true]").scrollIntoView({ block: "nearest" });
  fill("place", []);
}

async function loadSurfaces(...names) {
  const wanted = [...new Set(names)].filter((name) => about.surfaces?.includes(name) && !meshes[name]);
  await Promise.all(wanted.map(async (name) => (meshes[name] = await bySide((side) => askMesh(at("surface", name, side))))));
}

async function loadColours() {
  const { sides = {}, scale } = $("map").value ? await askJson(at("colours", $("map").value)) : {};
  colours = Object.fromEntries(Object.entries(sides).map(([side, text]) => [side, Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]));
  $("scale").hidden = !scale;
  $("scale").style.backgroundImage = scale ? `linear-gradient(to right, ${scale.colours})` : "";
  scale?.limits.forEach((text, end) => ($("scale").children[end].textContent = text));
}

function showOutlines() {
  const outlines = (all, colour) => ["white", "pial"].flatMap((name) => Object.values(all[name] ?? {}).map((mesh) => ({ mesh, colour: COLOURS[colour ?? name] })));
  slices.outlines = $("outlines").checked ? [...outlines($("before").checked ? before : {}, "before"), ...outlines(meshes)] : [];
  slices.drawOutlines();
}

async function goTo(mm, turns) {
  slices.moveTo(mm, Number($("zoom").value));
  await read(mm, turns);
}

// Only the last of many quick moves is shown.
async function read(mm, turns) {
  const number = ++placeNumber, { rows, side, vertex } = await askJson(at("place", ...mm));
  if (number !== placeNumber) return;
  fill("place", rows);
  surface.mark(side, vertex, turns);
}

function pick(side, vertex) {
  const middle = [0, 1, 2].map((axis) => (meshes.white[side].points[3 * vertex + axis] + meshes.pial[side].points[3 * vertex + axis]) / 2);
  return goTo(middle, false);
}

async function nextDoubt() {
  if (!about.doubts?.length) return;
  doubt = (doubt + 1) % about.doubts.length;
  $("zoom").value = Math.max($("zoom").value, DOUBT_ZOOM);
  tell(`Uncertain place ${doubt + 1} of ${about.doubts.length}: the error of thickness has an SD of ${about.doubts[doubt].error} mm.`);
  await goTo(about.doubts[doubt].mm, true);
}

async function showMask(key) {
  $("mask").value = openMask; // until the new one is here
  await brush.open(key ? at("mask", key) : null);
  $("mask").value = openMask = key;
  const pens = key === "damage" ? DAMAGE_PENS : PENS;
  offer("pen", pens, [1, 2, 0, ""].filter((value) => value in pens).map(String));
  $("pen").selectedIndex = 0;
  usePen();
}

const usePen = () => brush.use($("pen").value, $("size").value);

async function save() {
  await brush.save();
  tell(OUTDATED);
}

function showRating() {
  for (const choice of document.getElementsByName("word")) choice.checked = choice.value === animal.word;
  $("note").value = animal.note;
}

const chosenRating = () => ({ word: document.querySelector("[name=word]:checked")?.value ?? "", note: $("note").value });
const isRatingUnsaved = () => Boolean(animal) && Object.entries(chosenRating()).some(([key, text]) => animal[key] !== text);

// Ratings have a queue of their own, since a busy page would lose the click that ends a note.
function rate() {
  return (ratings = ratings.catch(() => {}).then(async () => {
    if (!isRatingUnsaved()) return;
    const rating = chosenRating(), seen = { word: animal.word, note: animal.note };
    // The answer also holds what another tab or a spreadsheet has saved meanwhile.
    Object.assign(animal, await askJson(at("rating"), JSON.stringify({ ...rating, seen })));
    const now = chosenRating();
    showRating();
    if (now.word !== rating.word) document.querySelector(`[name=word][value="${now.word}"]`).checked = true;
    if (now.note !== rating.note) [$("note").value, animal.note] = [now.note, rating.note];
    $("animals").querySelector("[aria-current=true] small").textContent = stateOf(animal);
  }));
}

async function showRedo(redo) {
  const isShown = (line) => redo.isRunning || redo.hasFailed || line.startsWith("Warning");
  $("progress").textContent = redo?.lines.filter(isShown).join("\n") ?? "";
  $("running").hidden = !($("redo").disabled = $("mask").disabled = Boolean(redo?.isRunning));
  fill("changes", redo?.changes.length ? [["Thickness (mm)", "before", "after"], ...redo.changes] : []);
  if (redo?.hasFailed) tell(redo.lines.at(-1) ?? "Redoing the surfaces failed.");
  if (redo?.isRunning) setTimeout(watch, POLL_MS, animal.name);
  $("has-before").hidden = !redo?.hasBefore || redo.isRunning;
  for (const name of $("has-before").hidden ? [] : ["white", "pial"]) before[name] = await bySide((side) => askMesh(at("before", name, side)));
}

async function watch(name) {
  const redo = name === animal?.name && (await askJson(at("redo")).catch((error) => tell(error.message)));
  if (!redo || name !== animal?.name) return;
  if (redo.isRunning) await showRedo(redo);
  else act(() => name === animal.name && open(name, about.scans.length ? slices.place : undefined));
}

async function redo() {
  if (brush.isUnsaved) await save();
  await showMask("");
  tell("");
  await showRedo(await askJson(at("redo"), ""));
  $("running").scrollIntoView({ block: "nearest" });
}

function step(by) {
  const { animals } = listing;
  return open(animals[(animals.findIndex((one) => one.name === animal?.name) + by + animals.length) % animals.length].name);
}

async function showScan() {
  const place = slices.place;
  await slices.showScan(await askBytes(at("scan", $("scan").value)));
  slices.moveTo(place);
}

const CHANGES = {
  scan: showScan,
  planes: () => slices.niivue.setSliceType(Number($("planes").value)),
  zoom: () => slices.moveTo(slices.place, Number($("zoom").value)),
  outlines: showOutlines,
  before: showOutlines,
  map: async () => (await loadColours(), surface.paint(colours, $("sides").value)),
  sides: () => surface.paint(colours, $("sides").value),
  shape: async () => {
    await loadSurfaces($("shape").value);
    await surface.show(meshes[$("shape").value], colours, $("sides").value);
    await read(slices.place, false);
  },
  mask: () => (mayLeave() ? showMask($("mask").value) : ($("mask").value = openMask)),
  pen: usePen,
  size: usePen,
};
const CLICKS = { doubt: nextDoubt, undo: () => brush.undo(), save, redo };
const KEYS = {
  n: () => step(1),
  p: () => step(-1),
  d: nextDoubt,
  o: () => (($("outlines").checked = !$("outlines").checked), showOutlines()),
  t: () => $("scan").length > 1 && (($("scan").selectedIndex = 1 - $("scan").selectedIndex), showScan()),
  z: CLICKS.undo,
};

act(async () => {
  if (!document.createElement("canvas").getContext("webgl2")) throw new Error("This browser has no WebGL 2. Use another, or the animals' reports.");
  const moved = (mm) => read(mm, true).catch((error) => tell(error.message));
  [slices, surface] = await Promise.all([Slices.in($("slices"), moved), Surface.in($("surface"), (...picked) => act(() => pick(...picked)))]);
  brush = new Brush(slices, () => ([$("undo").disabled, $("save").disabled] = [!brush.canUndo, !brush.isUnsaved]));
  for (const [id, action] of Object.entries(CHANGES)) {
    $(id).addEventListener("change", ({ target }) => (target.tagName === "SELECT" && target.blur(), act(action)));
  }
  $("rating").addEventListener("change", ({ target }) => {
    target.blur(); // or an arrow key would choose the next rating
    rate().catch((error) => tell(`The rating is not saved. ${error.message}`));
  });
  for (const [id, action] of Object.entries(CLICKS)) $(id).addEventListener("click", () => act(action));
  addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
    const action = KEYS[key.toLowerCase()], isBrowsers = (ctrlKey || metaKey || altKey) && key !== "z";
    if (action && target !== $("note") && !isBrowsers) act(action);
  });
  addEventListener("beforeunload", (event) => (brush.isUnsaved || isRatingUnsaved()) && event.preventDefault());
  await open(location.hash.slice(1));
});
