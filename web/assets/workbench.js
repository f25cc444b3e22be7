// Sends decisions to the JSON API, and walks a review queue. What users wrote is only ever set as text.
const [SECOND_KEY_MS, PAUSE_MS] = [2000, 700];
const find = (selector, within = document) => within.querySelector(selector);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

// What this tab has decided at this address. It outlasts a reload, so that `u` still undoes.
const place = `mzlore:${location.pathname}:${["name", "id"].map((key) => new URLSearchParams(location.search).get(key))}`;
const memory = JSON.parse(sessionStorage.getItem(place) ?? '{"done": []}');
const remember = () => sessionStorage.setItem(place, JSON.stringify(memory));

let outcome;

function tell(kind, words, details = []) {
  if (!outcome) {
    outcome = element("div", { className: "outcome" });
    const undoing = element("button", { textContent: "Undo", onclick: () => alone(undo) });
    undoing.append(element("kbd", { textContent: "u" }));
    const closing = element("button", { textContent: "×", ariaLabel: "Close", onclick: () => (outcome.hidden = true) });
    outcome.append(element("div", { role: "status" }), undoing, closing);
    document.body.append(outcome);
  }
  const list = element("ul");
  list.append(...details.map((detail) => element("li", { textContent: detail })));
  outcome.children[0].replaceChildren(words[0].toUpperCase() + words.slice(1), ...(details.length ? [list] : []));
  outcome.children[1].hidden = !memory.done.length || kind === "refused";
  outcome.dataset.kind = kind;
  outcome.hidden = false;
}

// One thing at a time, so that a key never lands on an item that has not been shown.
async function alone(work) {
  if (document.body.ariaBusy === "true") return;
  document.body.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    tell("refused", "The server did not answer. Load the page again to see what was stored.", [error.message]);
  }
  if (!memory.message) document.body.ariaBusy = "false";
}

function prepare() {
  const author = localStorage.getItem("mzlore:author");
  for (const input of document.querySelectorAll("[data-author]")) input.value = author ?? input.value;
}

// The queue

const items = JSON.parse(find(".queue")?.dataset.items ?? "null");
const loaded = new Map();
let at = items?.findIndex((item) => item.key === find(".queue").dataset.at);
let drawings = 0;
let plotly;

function load({ key }) {
  if (!loaded.has(key)) {
    const page = fetch(`/review/${find(".queue").dataset.queue}/item?${new URLSearchParams({ key })}`)
      .then((response) => response.text())
      .then((text) => new DOMParser().parseFromString(text, "text/html"));
    page.catch(() => loaded.delete(key));
    loaded.set(key, page);
  }
  return loaded.get(key);
}

function arrive() {
  find("[data-position]").textContent = `${at + 1} of ${items.length}`;
  find("[data-why]").textContent = items[at].why;
  find('[data-step="-1"]').disabled = at === 0;
  find('[data-step="1"]').disabled = at === items.length - 1;
  history.replaceState(null, "", `?${new URLSearchParams({ at: items[at].key })}`);
  if (items[at + 1]) load(items[at + 1]).catch(() => {});
}

async function draw() {
  if (!find(".plot")) return;
  if (!window.Plotly) {
    plotly ??= new Promise((onload) => document.body.append(element("script", { src: "/static/plotly.js", onload })));
    await plotly;
  }
  await import(`/static/plots.js#${++drawings}`); // another fragment makes the same file run again
}

async function show(index) {
  const page = await load(items[index]);
  loaded.delete(items[index].key);
  if (!find(".queue", page)) throw new Error(find("main", page)?.textContent.trim() ?? "");
  for (const plot of document.querySelectorAll(".plot.drawn")) window.Plotly.purge(plot);
  find("main").replaceWith(find("main", page));
  document.title = page.title;
  at = index;
  if (scrollY > find("h1").offsetTop) find("h1").scrollIntoView();
  prepare();
  arrive();
  draw();
}

// Shows the store as it is now, and then a message.
async function refresh(index, ...message) {
  if (items) {
    tell(...message);
    await show(index);
  } else {
    memory.message = message;
    remember();
    location.reload();
  }
}

function forget(bins) {
  for (const item of items ?? []) if (item.bins.some((bin) => bins.includes(bin))) loaded.delete(item.key);
}

// Decisions

async function send(path, values) {
  const author = find("[data-author]")?.value.trim() || localStorage.getItem("mzlore:author") || undefined;
  const request = { method: "POST", headers: { "Content-Type": "application/json" } };
  const response = await fetch(path, { ...request, body: JSON.stringify({ ...values, author }) });
  return { ok: response.ok, ...(await response.json()) };
}

async function stale(answer, ...more) {
  loaded.clear();
  await refresh(at, "refused", "Nothing was stored, because this changed after the page was loaded. Look again, and decide:", [...answer.changes, ...more]);
}

function answers(form) {
  const values = {};
  for (const input of form.querySelectorAll("[name]")) {
    const [name, inner] = input.name.split(".");
    if (input.type === "checkbox") {
      if (input.checked) (values[name] ??= []).push(JSON.parse(input.value));
    } else if (inner) {
      values[name] ??= {};
      if (input.value !== input.defaultValue) values[name][inner] = input.value;
    } else if (input.value.trim()) {
      values[name] = input.type === "text" ? input.value.trim() : Number(input.value);
    }
  }
  return values;
}

async function decide(action, form) {
  const controls = action.closest(".controls");
  const given = form ? answers(form) : { reason: find("[data-reason]", controls)?.value.trim() };
  const answer = await send(action.dataset.path, { ...JSON.parse(action.dataset.values), ...given, seen: controls.dataset.seen });
  const typed = [given.name, given.smiles, given.reason, given.message, ...Object.values(given.fields ?? {})].filter(Boolean);
  if (answer.changes) return stale(answer, ...(typed.length ? [`You had typed: ${typed.join("; ")}`] : []));
  if (!answer.ok && form) return void (find(".problem", form).textContent = answer.detail);
  if (!answer.ok) return tell("refused", answer.detail);
  form?.closest("dialog").close();
  if (answer.undo) memory.done.push({ ...answer.undo, key: items?.[at].key });
  else if (answer.final) memory.done = [];
  memory.seen = answer.seen;
  remember();
  forget(answer.bins);
  const onward = items && !("stays" in action.dataset) && !answer.warnings.length;
  const last = onward && at === items.length - 1;
  const words = `${answer.detail}.${last ? " That was the last of this queue." : ""}`;
  await refresh(onward && !last ? at + 1 : at, answer.warnings.length ? "warning" : "done", words, answer.warnings);
}

async function undo() {
  const last = memory.done.at(-1);
  if (!last) return tell("refused", "You have decided nothing here that could be undone.");
  const answer = await send(last.path, { ...last.values, seen: memory.seen ?? find(".controls")?.dataset.seen });
  memory.seen = answer.seen;
  if (!answer.changes) memory.done.pop();
  remember();
  if (answer.changes) return stale(answer);
  if (!answer.ok) return tell("refused", answer.detail);
  forget(answer.bins);
  const index = items?.findIndex((item) => item.key === last.key);
  if (index === -1) items.splice(at, 0, { key: last.key, why: "", bins: answer.bins });
  await refresh(index === -1 ? at : index, "done", `${answer.detail}.`);
}

function begin(action) {
  const controls = action.closest(".controls");
  const [author, dialog] = [find("[data-author]", controls), find("dialog", action)];
  if (!author.value.trim()) {
    author.focus();
    return tell("refused", "Give your name first, so that the history can say who decided.");
  }
  if (!dialog) return alone(() => decide(action));
  const reason = find('[name="reason"]', dialog);
  if (reason) reason.value ||= find("[data-reason]", controls).value;
  if (document.body.ariaBusy !== "true") dialog.showModal();
}

// Mouse and keyboard

let pending = { key: "", time: 0 };
let missed = -Infinity;

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || find("dialog[open]")) return;
  if (event.target.matches("input, textarea, select")) {
    if (["Enter", "Escape"].includes(event.key) && event.target.closest(".signing")) event.target.blur();
    return;
  }
  if (document.body.ariaBusy === "true" || event.timeStamp - missed < PAUSE_MS) {
    missed = event.timeStamp; // if the key that opens a dialog was missed, what is typed next is no command
    return;
  }
  if (event.key === "Shift") return; // some keyboards need it for digits
  const first = pending.key;
  const late = event.timeStamp - pending.time > SECOND_KEY_MS;
  const digit = /^\d$/.test(event.key);
  pending = { key: event.key === "x" ? "x " : "", time: event.timeStamp };
  if (first && digit && late) return; // it was meant to reject, so it must not accept
  if (event.key === "Escape" && outcome) outcome.hidden = true;
  if (event.key === "u" && find("[data-author]")) return void alone(undo);
  const keys = digit ? first + event.key : event.key;
  const target = [...document.querySelectorAll(":is(.controls, .queue) [data-key]")].find((one) => one.dataset.key === keys);
  if (!target) return;
  event.preventDefault();
  if (target.matches("input")) target.focus();
  else target.click();
}

function onClick({ target }) {
  const button = target.closest?.(":is(.controls, .queue) button");
  if (!button) return;
  if ("cancel" in button.dataset) button.closest("dialog").close();
  else if (button.dataset.step) alone(() => show(at + Number(button.dataset.step)));
  else if (button.parentElement.matches(".action")) begin(button.parentElement);
}

if (find(".controls, .queue") || memory.message) {
  document.addEventListener("keydown", onKey);
  document.addEventListener("click", onClick);
  document.addEventListener("change", ({ target }) => {
    if (target.matches("[data-author]")) localStorage.setItem("mzlore:author", target.value.trim());
  });
  document.addEventListener("submit", (event) => {
    const action = event.target.closest(".action");
    if (!action) return;
    event.preventDefault();
    alone(() => decide(action, event.target));
  });
  prepare();
  if (items) arrive();
  if (memory.message) tell(...memory.message);
  delete memory.message;
  remember();
  document.body.ariaBusy = "false";
}
