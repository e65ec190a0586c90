// Says so above any table or equation that is wider than its box. A phone shows no scroll bar,
// and an equation that is cut off may read as another one.
addEventListener("DOMContentLoaded", () => {
  const BOXES = "article :is(div.math, .table-scroll, .pst-scrollable-table-container)";
  const overflows = (box) =>
    [box, ...box.querySelectorAll("mjx-container[display]")].some((part) => part.scrollWidth > part.clientWidth + 2);

  const hints = [...document.querySelectorAll(BOXES)].map((box) => {
    const hint = Object.assign(document.createElement("p"), { className: "sideways", hidden: true });
    const what = box.matches(".math") ? "equation" : "table";
    hint.textContent = `Scroll sideways for the rest of this ${what} →`;
    hint.ariaHidden = true;
    box.before(hint);
    return [hint, box];
  });
  const update = () => hints.forEach(([hint, box]) => (hint.hidden = !overflows(box)));

  // A box changes size with the window, when it is unfolded, and when MathJax has set it.
  const observer = new ResizeObserver(update);
  for (const [, box] of hints) observer.observe(box);
  document.fonts.addEventListener("loadingdone", update);
});
