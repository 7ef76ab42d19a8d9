// A click on a heading sorts by that column. Empty cells stay last.
for (const button of document.querySelectorAll("#animals th button")) {
  button.onclick = () => {
    const heading = button.parentElement, body = heading.closest("table").tBodies[0];
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const key = (row) => row.cells[heading.cellIndex].dataset.key;
    const order = (a, b) => (isNaN(a) || isNaN(b) ? a.localeCompare(b, "en", { numeric: true }) : a - b);
    const compare = (a, b) => !a - !b || sign * order(a, b);
    body.append(...[...body.rows].sort((first, second) => compare(key(first), key(second))));
    for (const other of heading.parentElement.cells) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
  };
}
