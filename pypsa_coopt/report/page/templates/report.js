"use strict";
// The page is complete without this script, which adds the switches and the tooltips.
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function wireSwitch(id, firstIndex, show) {
  const group = document.getElementById(id);
  if (!group) return;
  const buttons = all("button", group);
  const choose = (chosen) => {
    for (const button of buttons) button.setAttribute("aria-pressed", button === chosen);
    show(chosen.value);
  };
  for (const button of buttons) button.addEventListener("click", () => choose(button));
  choose(buttons.at(firstIndex));
  group.hidden = false;
}

// Scenarios differ in length, so keep the section being read where it is.
function keepingPlace(change) {
  const anchor = all("section").find((section) => section.getBoundingClientRect().bottom > innerHeight / 3);
  const before = anchor?.getBoundingClientRect().top;
  change();
  if (anchor) scrollBy(0, anchor.getBoundingClientRect().top - before);
}

wireSwitch("scenario-switch", 0, (value) => keepingPlace(() => {
  for (const part of all("[data-scenario]")) part.classList.toggle("unchosen", part.dataset.scenario !== value);
}));

// A scenario that lacks the chosen year shows its latest one before, or else its first.
wireSwitch("year-switch", -1, (value) => {
  for (const scenario of all("#maps [data-scenario]")) {
    const years = all("[data-year]", scenario);
    const shown = years.findLast((year) => Number(year.dataset.year) <= Number(value)) ?? years[0];
    for (const year of years) year.hidden = year !== shown;
  }
});

document.querySelector(".controls").hidden = false;
document.getElementById("enlarge")?.addEventListener("click", (event) => {
  const large = document.getElementById("maps").classList.toggle("large");
  event.currentTarget.setAttribute("aria-pressed", large);
});

// Our tooltip replaces the browser's own, which is slow to appear and never does on a touch screen.
const tip = document.getElementById("tip");
for (const title of all("svg title")) {
  title.parentNode.dataset.tip = title.textContent;
  title.remove();
}

// A thin line is hard to hit, so look a few pixels around the pointer too.
const AROUND = [3, 7].flatMap((reach) => [[reach, 0], [-reach, 0], [0, reach], [0, -reach]]);
function tipNear({ target, clientX, clientY }) {
  if (target.dataset?.tip || !target.closest?.("svg")) return target.dataset?.tip;
  return AROUND.map(([x, y]) => document.elementFromPoint(clientX + x, clientY + y)?.dataset.tip).find(Boolean);
}

function showTip(event) {
  const text = tipNear(event);
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const left = Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 8);
  const above = event.clientY - tip.offsetHeight - 12;
  tip.style.transform = `translate(${Math.max(left, 8)}px, ${above > 8 ? above : event.clientY + 20}px)`;
}
document.addEventListener("pointermove", showTip);
document.addEventListener("click", showTip);
addEventListener("scroll", () => { tip.hidden = true; }, { passive: true });

// The long tables start folded on screen, and are all printed.
for (const table of all("details:not(.unfolded)")) table.open = false;
let foldedBeforePrint = [];
addEventListener("beforeprint", () => {
  foldedBeforePrint = all("details:not([open])");
  for (const table of foldedBeforePrint) table.open = true;
});
addEventListener("afterprint", () => {
  for (const table of foldedBeforePrint) table.open = false;
});
