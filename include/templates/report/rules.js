// The rule table. All rules stay in memory and one page is drawn; users' text is only ever set as text.
"use strict";

const PAGE = 20;
const PRINTED_RULES = 1000; // caps on the paper that a print takes
const PRINTED_CHARACTERS = 100000;
const RISING_FIRST = new Set(["rank", "when", "label"]);
const byId = (id) => document.getElementById(id);

function readRules() {
  const { conditions, rules } = JSON.parse(byId("rule-data").textContent);
  return rules.map(([places, label, points, support, confidence, chi2], place) => {
    const texts = places.map((at) => conditions[at][1]);
    const wholes = places.map((at) => conditions[at][2] ?? conditions[at][1]);
    const columns = places.map((at) => conditions[at][0]);
    const when = wholes.join(" and ").toLowerCase();
    return { rank: place + 1, texts, wholes, columns, when, label, points, support, confidence, chi2 };
  });
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const whole = new Intl.NumberFormat("en").format;
const tenths = new Intl.NumberFormat("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 }).format;
const FORMATS = {
  rank: whole,
  label: String,
  points: (points) => (points < 0 ? "−" : "+") + Math.abs(points).toFixed(byId("rule-table").dataset.decimals),
  confidence: (share) => (100 * share).toFixed(1) + "%",
  support: (share) => (share && share < 0.001 ? (100 * share).toPrecision(2) : (100 * share).toFixed(2)) + "%",
  chi2: tenths,
};

function conditionNodes(texts) {
  const bound = (text) => (texts.length > 1 && text.endsWith("} or missing") ? `(${text})` : text);
  return texts.flatMap((text) => [" and ", element("code", bound(text))]).slice(1);
}

function cell(rule, heading, isWhole) {
  const key = heading.dataset.key;
  const made = element("td", "", heading.className);
  if (key === "when") {
    made.append(...conditionNodes(isWhole ? rule.wholes : rule.texts));
    if (!isWhole && rule.texts.some((text, at) => text !== rule.wholes[at])) {
      const button = Object.assign(element("button", "Show all"), { type: "button" });
      button.onclick = () => made.replaceChildren(...conditionNodes(rule.wholes));
      made.append(button);
    }
  } else {
    made.textContent = rule[key] === null ? "–" : FORMATS[key](rule[key]);
  }
  if (key === "points" && rule.points) made.classList.add(rule.points > 0 ? "up" : "down");
  return made;
}

// An unknown figure comes last in both directions, and equals keep their rank.
function comparison(key, rising) {
  return (a, b) => {
    if (a[key] === b[key]) return a.rank - b.rank;
    if (a[key] === null) return 1;
    if (b[key] === null) return -1;
    return a[key] < b[key] === rising ? -1 : 1;
  };
}

function start(table) {
  const rules = readRules();
  const headings = [...table.tHead.rows[0].cells];
  const [search, column, label] = ["rule-search", "rule-column", "rule-label"].map(byId);
  let order = { key: "rank", rising: true };
  let found = rules;

  let shownFrom = 0;

  function draw(some, isWhole) {
    table.tBodies[0].replaceChildren();
    for (const rule of some) {
      table.tBodies[0].insertRow().append(...headings.map((heading) => cell(rule, heading, isWhole)));
    }
  }

  // Paper has no next page to click, so it gets every rule, or says what it lacks.
  function showForPrint() {
    const some = rules.slice(0, PRINTED_RULES);
    const isWhole = some.reduce((sum, rule) => sum + rule.when.length, 0) <= PRINTED_CHARACTERS;
    draw(some, isWhole);
    const count = some.length < rules.length ? `The first ${whole(some.length)} of the` : "All";
    const lack = isWhole ? "" : ", with long sets shortened";
    const rest = isWhole && some.length === rules.length ? "" : " The model file holds the rest.";
    byId("rule-count").textContent = `${count} ${whole(rules.length)} rules are printed${lack}.${rest}`;
  }

  function show(first) {
    const page = found.slice(first, first + PAGE);
    shownFrom = first;
    draw(page, false);
    const among = found.length < rules.length ? ` found among ${whole(rules.length)}` : "";
    byId("rule-count").textContent = found.length
      ? `${whole(first + 1)} to ${whole(first + page.length)} of ${whole(found.length)}${among}`
      : "No rule matches.";
    for (const [id, to] of [["rule-back", first - PAGE], ["rule-next", first + PAGE]]) {
      byId(id).disabled = to < 0 || to >= found.length;
      byId(id).onclick = () => show(to);
    }
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const [name, wanted] = [column, label].map((list) => (list.selectedIndex > 0 ? list.value : null));
    found = rules.filter(
      (rule) =>
        (name === null || rule.columns.includes(name)) &&
        (wanted === null || rule.label === wanted) &&
        words.every((word) => rule.when.includes(word)),
    );
    show(0);
  }

  function sort(key, rising) {
    order = { key, rising };
    rules.sort(comparison(key, rising));
    for (const heading of headings) {
      if (heading.dataset.key === key) heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      else heading.removeAttribute("aria-sort");
    }
    filter();
  }

  for (const control of [search, column, label]) control.addEventListener("input", filter);
  for (const heading of headings) {
    const key = heading.dataset.key;
    heading.addEventListener("click", () => sort(key, key === order.key ? !order.rising : RISING_FIRST.has(key)));
  }
  for (const link of document.querySelectorAll("a[data-column]")) {
    link.addEventListener("click", () => {
      search.value = "";
      label.selectedIndex = 0;
      column.value = link.dataset.column;
      filter();
    });
  }
  addEventListener("beforeprint", showForPrint);
  addEventListener("afterprint", () => show(shownFrom));
  sort(order.key, order.rising);
}

addEventListener("beforeprint", () => document.querySelectorAll("details.printed").forEach((one) => (one.open = true)));
if (byId("rule-table")) start(byId("rule-table"));
