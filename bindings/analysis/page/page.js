// Only the rows in view exist as elements, so a long flow costs no more to draw than a short one.
// Everything from the data reaches the page as text.
"use strict";

const ROW_PX = 30, MARGIN_PX = 130, MIN_COLUMN_PX = 84, MAX_COLUMN_PX = 260, LABEL_PX = 220;
const MAX_LANES = 100, MAX_SPANS = 400, MAX_FAULTS = 200, MAX_SUGGESTIONS = 500;
const STATES = ["requested", "activating", "active", "interrupted", "inactive", "rejected"];
const LINES = ["arrow", "undirected", "lost"];

const $ = (selector) => document.querySelector(selector);

function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function placed(element, left, width, unit = "px") {
  element.style.left = left + unit;
  if (width !== undefined) element.style.width = width + unit;
  return element;
}

const data = JSON.parse($("#data").textContent);
$("#data").remove();
const columns = data.columns.map(([name, role, address]) => ({ name, role, address }));
const rows = data.rows.map(([frame, micros, from, to, line, ue, protocol, label, fields]) =>
  ({ frame, micros, from, to, line: LINES[line], ue, protocol, label, fields }));
const ues = new Map(data.ues);
const faults = data.faults.map(([frames, ue, kind, text, clause]) => ({ frames, ue, kind, text, clause }));
const faultyFrames = new Set(faults.map((fault) => fault.frames[0]));

// `ofUes` are the rows that pass the UE filter, and `shown` those that pass the search too.
const view = { ues: null, ofUes: rows, shown: rows, places: new Map(), words: [], chosen: null };

/** The index of the first of `list` whose frame is at least this one. */
function indexAt(list, frame) {
  let low = 0;
  for (let high = list.length; low < high;) {
    const middle = (low + high) >> 1;
    if (list[middle].frame < frame) low = middle + 1; else high = middle;
  }
  return low;
}

const seconds = (row) => (row.micros / 1e6).toFixed(6);
const ueName = (ue) => ues.get(ue)?.[0] ?? "";

// The ladder.

function drawColumns() {
  const used = [...new Set(view.ofUes.flatMap((row) => [row.from, row.to]))].sort((a, b) => a - b);
  const room = $("#flow").clientWidth - MARGIN_PX - LABEL_PX;
  const step = Math.max(MIN_COLUMN_PX, Math.min(MAX_COLUMN_PX, Math.floor(room / used.length)));
  view.places = new Map(used.map((column, i) => [column, MARGIN_PX + Math.floor(step * (i + 0.5))]));
  $("#heads").replaceChildren();
  view.lifelines = document.createElement("div");
  for (const [index, x] of view.places) {
    const { name, role, address } = columns[index];
    const head = make("div", "head", make("b", "", name), make("small", "", address));
    head.title = [name, role, address].join("\n");
    $("#heads").append(placed(head, x, step - 6));
    view.lifelines.append(placed(make("div", "lifeline"), x));
  }
  $("#heads").style.minWidth = $("#rows").style.minWidth = MARGIN_PX + step * used.length + LABEL_PX + "px";
}

function endsOf(row) {
  if (row.from === row.to) return columns[row.from].name;
  return columns[row.from].name + (row.line === "undirected" ? " \u2014 " : " \u2192 ") + columns[row.to].name;
}

/** `start` and `end` bound what is in view from side to side. */
function rowElement(row, index, start, end) {
  const from = view.places.get(row.from), to = view.places.get(row.to), left = Math.min(from, to);
  const head = row.line === "undirected" ? "" : to > from ? "right" : "left";
  const line = from === to ? placed(make("div", "line local"), left)
    : placed(make("div", `line ${head} ${row.line}`), left, Math.abs(to - from));
  const values = row.label.search(/ [a-z_0-9]+=[^\]]*$/);
  const label = values < 0 ? [row.label] : [row.label.slice(0, values), make("span", "", row.label.slice(values))];
  // A label stays in view, and names its ends if its arrow does not.
  const isAside = left > end - LABEL_PX / 2 || Math.max(from, to) < start + MARGIN_PX;
  if (isAside) label.unshift(make("span", "", endsOf(row) + ": "));
  const element = make("div", `row ${row.protocol} ${faultyFrames.has(row.frame) ? "faulty" : ""}`,
    placed(make("div", "when", String(row.frame).padStart(6) + seconds(row).padStart(12)), start + 8),
    placed(make("div", "label", ...label), Math.max(start + MARGIN_PX, isAside ? 0 : left) + 8), line);
  element.style.top = index * ROW_PX + "px";
  element.setAttribute("role", "option");
  element.setAttribute("aria-selected", row === view.chosen);
  element.onclick = () => choose(row);
  return element;
}

function drawRows() {
  const flow = $("#flow");
  $("#rows").style.height = view.shown.length * ROW_PX + "px";
  const first = Math.max(0, Math.floor(flow.scrollTop / ROW_PX) - 10);
  const inView = view.shown.slice(first, first + Math.ceil(flow.clientHeight / ROW_PX) + 20);
  const start = flow.scrollLeft, end = start + flow.clientWidth;
  $("#rows").replaceChildren(view.lifelines, ...inView.map((row, i) => rowElement(row, first + i, start, end)));
}

// The message that is chosen.

function marked(text) {
  if (!view.words.length) return [text];
  const pattern = view.words.map((word) => word.replace(/[^\w]/g, "\\$&")).join("|");
  return text.split(new RegExp(`(${pattern})`, "i")).map((part, i) => (i % 2 ? make("mark", "", part) : part));
}

function reveal(row) {
  const index = view.shown.indexOf(row), flow = $("#flow");
  const top = index * ROW_PX, height = flow.clientHeight - $("#heads").offsetHeight;
  if (index < 0 || (top >= flow.scrollTop && top + ROW_PX <= flow.scrollTop + height)) return;
  flow.scrollTop = top - height / 2;
}

function drawDetail() {
  const row = view.chosen;
  if (!row) return;
  $("#detail h2").textContent = `Frame ${row.frame}: ${endsOf(row)}`;
  $("#detail p").textContent = [row.protocol, seconds(row) + " s", ueName(row.ue)].filter(Boolean).join(" \u00b7 ");
  $("#detail p").title = (ues.get(row.ue) ?? []).join("\n");
  $("#detail pre").replaceChildren(...marked(row.fields || row.label));
  $("#sessions").style.setProperty("--cursor", percentAt(row.frame) + "%");
}

function choose(row) {
  if (!row) return;
  view.chosen = row;
  reveal(row);
  drawRows();
  drawDetail();
}

function chooseFrame(frame) {
  const row = view.ofUes[indexAt(view.ofUes, frame)];
  if (row && !view.shown.includes(row)) {
    $("#search").value = "";
    $("#keepalive").checked = true;
    applySearch();
  }
  choose(row);
}

// Sessions and faults. The axis counts messages, since a race takes far less time than the rest.

const percentAt = (frame) => (100 * indexAt(view.ofUes, frame)) / view.ofUes.length;
const isSelected = (ue) => !view.ues || view.ues.has(ue);

function laneElement({ ue, name, changes }, namesUe) {
  const track = make("div", "track");
  changes.slice(-MAX_SPANS).forEach(({ frame, state, at }, i, kept) => {
    const start = percentAt(frame), end = i + 1 < kept.length ? percentAt(kept[i + 1].frame) : 100;
    if (state === "released" || kept[i + 1]?.frame === frame) return;
    const text = at === null ? state : `${state} at ${columns[at].name}`;
    const span = placed(make("button", state, text), start, end - start, "%");
    span.title = `${text}, from frame ${frame}`;
    span.onclick = () => chooseFrame(frame);
    track.append(span);
  });
  track.append(make("div", "cursor"));
  return make("div", "lane", make("span", "", namesUe ? `${ueName(ue)} ${name}` : name), track);
}

function drawSessions() {
  const lanes = new Map();
  for (const [frame, ue, name, state, at] of data.sessions) {
    if (!isSelected(ue)) continue;
    const key = `${ue} ${name}`;
    if (!lanes.has(key)) lanes.set(key, { ue, name, changes: [] });
    lanes.get(key).changes.push({ frame, state, at });
  }
  const all = [...lanes.values()].sort((a, b) => a.ue - b.ue || a.name.localeCompare(b.name, "en", { numeric: true }));
  const namesUe = all.some((lane) => lane.ue !== all[0].ue);
  const elements = all.slice(0, MAX_LANES).map((lane) => laneElement(lane, namesUe));
  const longest = Math.max(0, ...elements.map((element) => element.firstChild.textContent.length));
  for (const element of elements) element.firstChild.style.width = longest + "ch";
  if (all.length > MAX_LANES) elements.push(make("small", "", `${all.length - MAX_LANES} more; choose a UE`));
  $("#sessions > div").replaceChildren(...elements);
  $("#sessions").hidden = !all.length;
}

function drawFaults() {
  const own = faults.filter((fault) => isSelected(fault.ue));
  const elements = own.slice(0, MAX_FAULTS).map(({ frames, kind, text, clause }) => {
    const button = make("button", "", make("b", "", `${frames[0]} ${kind}`), ` ${text} `, make("small", "", clause));
    button.onclick = () => chooseFrame(frames[0]);
    return button;
  });
  if (own.length > MAX_FAULTS) elements.push(make("small", "", `${own.length - MAX_FAULTS} more; choose a UE`));
  $("#faults h2").textContent = own.length === 1 ? "1 fault" : `${own.length} faults`;
  $("#faults > div").replaceChildren(...elements);
  $("#faults").hidden = !own.length;
}

// The filters.

/** Those that have this very identity, or failing that one with the text in it. */
function uesMatching(text) {
  const having = (fits) => new Set([...ues].filter(([, names]) => names.some(fits)).map(([ue]) => ue));
  const exact = having((name) => name === text);
  return exact.size ? exact : having((name) => name.toLowerCase().includes(text.toLowerCase()));
}

function searchText(row) {
  return (row.text ??= [row.frame, columns[row.from].name, columns[row.to].name, row.protocol, row.label, row.fields]
    .join("\n").toLowerCase());
}

function applySearch() {
  view.words = $("#search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const keepsAlive = $("#keepalive").checked;
  view.shown = view.ofUes.filter((row) => (keepsAlive || !/^(PFCP Heartbeat|Echo) /.test(row.label)) &&
    view.words.every((word) => searchText(row).includes(word)));
  $("#count").textContent = (view.shown.length === rows.length ? "" : `${view.shown.length} of `) + `${rows.length} messages`;
  $("#rows").style.height = view.shown.length * ROW_PX + "px";
  $("#flow").scrollTop = 0;
  reveal(view.chosen);
  drawRows();
  drawDetail();
}

function applyUe() {
  const text = $("#ue").value.trim();
  view.ues = text ? uesMatching(text) : null;
  view.ofUes = rows.filter((row) => isSelected(row.ue));
  drawSessions();
  drawFaults();
  drawColumns();
  applySearch();
}

function onKey(event) {
  const last = view.shown.length - 1, at = view.shown.indexOf(view.chosen);
  const next = { ArrowDown: Math.min(last, at + 1), ArrowUp: Math.max(0, at - 1), Home: 0, End: last }[event.key];
  if (next === undefined) return;
  event.preventDefault();
  choose(view.shown[next]);
}

document.title = $("#title").textContent = data.title;
$("#legend").append(...STATES.map((state) => make("span", state, state)));
$("#ues").append(...[...ues.keys()].slice(0, MAX_SUGGESTIONS).map((ue) => new Option("", ueName(ue))));
$("#ue").oninput = applyUe;
$("#search").oninput = $("#keepalive").onchange = applySearch;
$("#flow").onscroll = drawRows;
$("#flow").onkeydown = onKey;
window.onresize = () => { drawColumns(); drawRows(); };
applyUe();
if (faults.length) chooseFrame(faults[0].frames[0]);
