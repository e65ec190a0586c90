// Runs inside a page for check_site.py, and returns what a reader would find wrong with it.
async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  // Let the sidebars finish sliding after a change of width.
  await new Promise(requestAnimationFrame);
  for (const animation of document.getAnimations()) animation.cancel();

  const faults = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  const brief = (node) => node.textContent.trim().slice(0, 70);

  for (const node of all(".math"))
    if (!node.querySelector("mjx-container")) faults.push(`unrendered mathematics: ${brief(node)}`);
  for (const node of all('mjx-merror, mjx-assistive-mml mtext[mathcolor="red"]'))
    faults.push(`bad mathematics: ${brief(node)}`);

  const prose = document.querySelector("article")?.cloneNode(true);
  for (const node of prose?.querySelectorAll("pre, code, script, style, .math, mjx-container") ?? [])
    node.remove();
  const raw = prose?.textContent.match(/\$\$|\$[^$\s][^$\n]*\$|\\[a-zA-Z]{2,}|\{(glue|cite|eq|ref)\b.{0,30}/);
  if (raw) faults.push(`unrendered markup: ${raw[0]}`);

  for (const image of all("img")) {
    image.loading = "eager";
    await image.decode().catch(() => faults.push(`broken image: ${image.getAttribute("src")}`));
    if (image.closest("article") && !image.alt) faults.push(`no alt text: ${image.src}`);
  }

  const width = document.documentElement.clientWidth;
  const scrolls = (node) =>
    node.tagName !== "ARTICLE" &&
    (getComputedStyle(node).overflowX !== "visible" || scrolls(node.parentElement));
  const wide = all("article *").find(
    (node) => node.getBoundingClientRect().right > width + 1 && !scrolls(node.parentElement),
  );
  if (wide || document.documentElement.scrollWidth > width + 1)
    faults.push(`sideways overflow: ${wide ? brief(wide) : "the page"}`);

  // What scrolls sideways says so. The signs follow a change of size by a frame or two.
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  for (const node of all("article :is(table, mjx-container[display] > mjx-math)")) {
    const box = node.closest("div.math") ?? node.parentElement;
    const cut = node.parentElement.scrollWidth > node.parentElement.clientWidth + 2;
    if (cut && !box.previousElementSibling?.matches(".sideways:not([hidden])"))
      faults.push(`no sign that it scrolls: ${brief(node.parentElement)}`);
  }
  for (const sign of all(".sideways:not([hidden])")) {
    const box = sign.nextElementSibling;
    const parts = [box, ...box.querySelectorAll("mjx-container[display]")];
    if (parts.every((part) => part.scrollWidth <= part.clientWidth))
      faults.push(`said to scroll, but it fits: ${brief(box)}`);
  }
  return faults;
}
