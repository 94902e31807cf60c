// Marks for site.css: the cells that may wrap, those that name their row and so stay in view, and wide pages.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("table.docutils")) {
    const length = (cell) => cell.textContent.trim().length;
    for (const cell of table.querySelectorAll("td")) {
      cell.classList.toggle("short", length(cell) <= 16);
      cell.classList.toggle("prose", length(cell) > 40);
    }
    const column = table.rows[0].cells[0].textContent.trim() === "rank" ? 1 : 0;
    const names = Array.from(table.rows, (row) => row.cells[column]);
    if (names.every((cell) => cell && length(cell) <= 20)) names.forEach((cell) => cell.classList.add("row-name"));
  }
  const boxes = Array.from(document.querySelectorAll(".table-wrapper, article pre"));
  document.body.classList.toggle("wide", boxes.some((box) => box.scrollWidth > box.clientWidth + 1));
});
