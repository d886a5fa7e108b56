// Keeps a page's live regions up to date, and sends its controls.

const PERIOD_MS = 1000;
const TIMEOUT_MS = 10000;
const source = document.querySelector("main").dataset.refresh;

// Changes only what differs, so that a button is never replaced in the middle of a click.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.nodeType !== Node.ELEMENT_NODE || old.id !== fresh.id) {
    return old.replaceWith(fresh);
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((child, index) => (before[index] ? patch(before[index], child) : old.append(child)));
  before.slice(after.length).forEach((child) => child.remove());
}

function announce(id, text) {
  Object.assign(document.getElementById(id), { textContent: text, hidden: !text });
}

async function ask(url, options) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

async function refresh() {
  let finished = false;
  const began = performance.now();
  try {
    if (document.hidden) return;
    const page = new DOMParser().parseFromString(await (await ask(source)).text(), "text/html");
    for (const region of page.querySelectorAll("[data-live]")) patch(document.getElementById(region.id), region);
    finished = page.querySelector("[data-finished]") !== null;
    announce("stale", "");
  } catch (error) {
    announce("stale", `This page is out of date (${error.message}). Tests do not depend on it.`);
  } finally {
    if (!finished) setTimeout(refresh, Math.max(PERIOD_MS, 2 * (performance.now() - began)));
  }
}

async function control({ request, question }) {
  if (question && !confirm(question)) return;
  try {
    await ask(request, { method: "POST" });
    announce("refusal", "");
  } catch (error) {
    announce("refusal", `The request failed: ${error.message}`);
  }
}

document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[data-request]");
  if (button) control(button.dataset);
});

if (source) setTimeout(refresh, PERIOD_MS);
