// Tables. Each column has its heading beside the function that gives its cells.

const ROWS_SHOWN = 12;

/**
 * @template Row
 * @typedef {{style: string, heading: string, cell: (row: Row) => string}} Column
 */

/**
 * A "name" column is aligned left, and may wrap.
 * @template Row
 * @param {"left" | "right" | "name"} style
 * @param {string} heading
 * @param {(row: Row) => string} cell
 * @returns {Column<Row>}
 */
function column(style, heading, cell) {
  return {style, heading, cell};
}

/**
 * A column without any value is left out.
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 */
function table(rows, columns) {
  const used = columns.filter(({cell}) => rows.some(row => !["–", ""].includes(cell(row))));
  const headings = element("tr", "", ...used.map(({style, heading}) => element("th", style, heading)));
  const lines =
      rows.map(row => element("tr", "", ...used.map(({style, cell}) => element("td", style, cell(row)))));
  const hasHeadings = columns.some(({heading}) => heading);
  return element(
      "div", "scroll", rows.length ? element("table", "", hasHeadings ? headings : null, ...lines) : null);
}

/**
 * Shows the first rows, and the others on request.
 * @template Row
 * @param {Row[]} rows
 * @param {number} count of all that exist
 * @param {Column<Row>[]} columns
 */
function longTable(rows, count, columns) {
  const ofAll = count > rows.length ? `, of ${showNumber(count)} in all` : "";
  const summary = element("summary", "", `${rows.length - ROWS_SHOWN} more${ofAll}`);
  const rest = element("details", "", summary, table(rows.slice(ROWS_SHOWN), columns));
  return element(
      "div", "", table(rows.slice(0, ROWS_SHOWN), columns), rows.length > ROWS_SHOWN ? rest : null);
}
