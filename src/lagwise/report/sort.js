// Sorts a table by the heading that is clicked. Rows without a value stay last.
for (const heading of document.querySelectorAll(".overview th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  button.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const order = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]?.textContent.trim().replace(/^–$/, ""));
      if (!a || !b) return !a - !b;
      const [x, y] = [a, b].map((text) => Number(text.replace(/[,<]|%.*/g, "").replace("−", "-").replace(/M$/, "e6")));
      return sign * (isNaN(x - y) ? a.localeCompare(b, "en", { numeric: true }) : x - y);
    };
    body.append(...[...body.rows].sort(order));
  });
}
