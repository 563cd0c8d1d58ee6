function compare(first, second) {
  if ("order" in first.dataset && "order" in second.dataset) return first.dataset.order - second.dataset.order;
  return first.textContent.localeCompare(second.textContent);
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const cells = [...body.rows].map((row) => row.cells[heading.cellIndex]);
    // Empty cells come last either way.
    cells.sort((first, second) => !first.textContent - !second.textContent || sign * compare(first, second));
    body.append(...cells.map((cell) => cell.parentElement));
  });
}
