// The page itself: the answers first, then the evidence.

const ROWS_SHOWN = 12;

/**
 * `layout` has l (left), r (right) or n (a name that may wrap) for each column.
 * @param {string} layout
 * @param {string[]} headings
 * @param {string[][]} rows
 */
function table(layout, headings, rows) {
  const used = headings.map((_, i) => rows.some(row => row[i] !== "–" && row[i] !== ""));
  /**
   * @param {"th" | "td"} tag
   * @param {string[]} cells
   */
  const line = (tag, cells) =>
      element("tr", "", ...cells.map((cell, i) => used[i] ? element(tag, layout[i], cell) : null));
  return element(
      "div", "scroll",
      rows.length ? element(
                        "table", "", headings.some(Boolean) ? line("th", headings) : null,
                        ...rows.map(row => line("td", row))) :
                    null);
}

/**
 * @param {string} layout
 * @param {string[]} headings
 * @param {string[][]} rows
 * @param {number} count of all that exist
 */
function longTable(layout, headings, rows, count) {
  const rest = element(
      "details", "",
      element(
          "summary", "",
          `${rows.length - ROWS_SHOWN} more${count > rows.length ? `, of ${showNumber(count)} in all` : ""}`),
      table(layout, headings, rows.slice(ROWS_SHOWN)));
  return element(
      "div", "", table(layout, headings, rows.slice(0, ROWS_SHOWN)), rows.length > ROWS_SHOWN ? rest : null);
}

/**
 * @param {string} title
 * @param {...(Node | null)} content
 */
function card(title, ...content) {
  return element("section", "", element("h2", "", title), ...content);
}

/** @param {string} text */
function remark(text) {
  return element("p", "", text);
}

/** @param {string} text */
function warning(text) {
  return element("p", "warning", text);
}

/** @param {{margin_pages: number | null}} figure */
function showMargin(figure) {
  return figure.margin_pages === null ? "" : `± ${showPages(figure.margin_pages)}`;
}

/**
 * @param {string} text
 * @param {{margin_pages: number | null}} figure
 */
function headline(text, figure) {
  return element("p", "big", text, element("small", "", ` ${showMargin(figure)}`.trimEnd()));
}

function limitCard() {
  const {limit, memory} = report;
  if (!limit || !memory) return null;
  const [here, other] =
      limit.host_has_swap ? [limit.with_swap, limit.without_swap] : [limit.without_swap, limit.with_swap];
  const [host, otherHost] = limit.host_has_swap ? ["with", "without"] : ["without", "with"];
  return card(
      "Memory limit", element("p", "big", showPages(here)),
      remark(`${host} swap, as recorded; ${showPages(other)} ${otherHost} it. For up to ${
          showNumber(limit.fault_rate)} refaults a second.`),
      table("lr", ["at its peak", "size"], [
        ["anonymous", showPages(memory.anonymous_pages)],
        ["shared memory", showPages(memory.shared_pages)],
        ["mapped files", showPages(memory.file_pages)],
        ["kernel", showPages(memory.kernel_pages)],
        ["page cache, unseen and left out", showPages(memory.unseen_cache_pages)],
      ]));
}

function needsCard() {
  const needs = report.memory_needed, chosen = needs[Math.floor(needs.length / 2)];
  /** @param {number} rate */
  const showRate = rate => !rate ? "no faults" :
      inNs                       ? `${showNumber(rate)} fault${rate === 1 ? "" : "s"                      } a second` :
                                   `1 fault in ${showNumber(1 / rate)} references`;
  /** @param {typeof chosen} need */
  const showNeed = need => `${need.at_most ? "≤ " : ""}${showPages(need.pages)}`;
  return card(
      "Memory needed", headline(showNeed(chosen), chosen),
      remark(`for ${showRate(chosen.fault_rate)} under LRU`),
      table(
          "lrr", ["at most", "memory", "margin"],
          needs.map(need => [showRate(need.fault_rate), showNeed(need), showMargin(need)])),
      needs.some(need => need.at_most) ?
          remark("First touches are not counted. ≤ marks the least that this trace can judge.") :
          remark("First touches are not counted."));
}

function workingSetCard() {
  const sets = report.working_set, unit = inNs ? "" : " references";
  /**
   * @param {string} name
   * @param {Series} set
   */
  const row = (name, set) => [name, ...[set.median_pages, set.p95_pages, set.peak_pages].map(showPages)];
  if (!sets.length) return card("Working set", warning("The trace is reduced. This needs the full trace."));
  return card(
      "Working set", headline(showPages(sets[0].median_pages), sets[0]),
      remark(`touched in the median ${showSpan(sets[0].window)}${unit}`),
      table(
          "lrrr", ["window", "median", "95th", "peak"],
          [
            ...sets.map(set => row(showSpan(set.window), set)),
            ...report.resident ? [row("resident", report.resident)] : []
          ]),
      report.reduced ? warning("Longer windows need the full trace.") : null);
}

function untouchedCard() {
  const whole = report.untouched[report.untouched.length - 1];
  if (!report.resident) return null;
  return card(
      "Resident but untouched", headline(showPages(whole.pages), whole),
      remark(`of ${showPages(report.resident.last_pages)}, in the whole recording`),
      table(
          "lrr", ["for", "at the end", "on average"],
          report.untouched.map(
              row =>
                  [row.window ? showSpan(row.window) : "whole recording", showPages(row.pages),
                   showPages(row.mean_pages)])));
}

function heatCard() {
  const about = "Addresses rise downwards, with the gaps between mappings folded away. Drag to zoom.";
  return card(
      report.reduced ? "First touches" : "Heat", remark(about),
      report.reduced ?
          warning(
              "The trace is reduced, so this shows only when each page was first touched. Heat needs the full trace (record --full).") :
          null,
      new Heatmap().toElement());
}

function programCard() {
  const rows = report.programs.map(
      program =>
          [program.name, showNumber(program.processes), showPages(program.touched_pages),
           showPages(program.largest_resident_pages)]);
  return rows.length < report.process_count ?
      card("Programs", longTable("nrrr", ["name", "processes", "touched", "largest"], rows, rows.length)) :
      null;
}

function processCard() {
  const rows = report.processes.map(
      process =>
          [process.name,
           String(process.pid),
           ...[process.touched_pages, process.mean_working_set_pages, process.peak_working_set_pages,
               process.peak_resident_pages]
               .map(showPages),
  ]);
  return rows.length ?
      card(
          "Processes",
          longTable(
              "nrrrrr", ["name", "pid", "touched first", "mean working set", "peak", "peak resident"], rows,
              report.process_count)) :
      null;
}

function mappingCard() {
  const rows = report.mappings.map(
      mapping =>
          [mapping.name,
           ...[mapping.touched_pages, mapping.mapped_pages, mapping.mean_working_set_pages].map(showPages),
           mapping.shared               ? "shared" :
               report.process_count > 1 ? String(mapping.pid) :
                                          "",
           mapping.start,
  ]);
  return card(
      "Mappings",
      longTable(
          "nrrrrr", ["name", "touched", "mapped", "mean working set", "pid", "address"], rows,
          report.mapping_count));
}

/**
 * @param {string} title
 * @param {Part[]} parts
 */
function partTable(title, parts) {
  return table(
      "lrrln", [title, "size", "snapshots", "sections", "largest symbols"],
      parts.map(
          part =>
              [part.offset,
               showPages(part.pages),
               part.share ? showShare(part.share) : "",
               part.sections.join(" "),
               part.symbols.join(", ") +
                   (part.symbol_count > part.symbols.length ?
                        ` and ${part.symbol_count - part.symbols.length} more` :
                        ""),
  ]));
}

function binaryCard() {
  const binaries = report.binaries.map((binary, i) => {
    const sections = binary.sections.map(
        section => `${section.name} ${showBytes(section.touched_bytes)} of ${showBytes(section.bytes)}`);
    const details = element(
        "details", "",
        element(
            "summary", "",
            `${binary.path}: ${showPages(binary.touched_pages)} of ${
                showPages(binary.mapped_pages)} touched`),
        remark([`Build id ${binary.build_id}`, binary.symbols_note].filter(Boolean).join("; ")),
        remark(sections.join(" · ")), partTable("hottest, at offset", binary.hottest),
        partTable("never touched, at offset", binary.never_touched));
    details.open = !i;
    return details;
  });
  return binaries.length ?
      card(
          "Binaries",
          remark(
              "A trace sees whole pages, so a symbol is as hot as its hottest neighbour. A page fault also marks up to 15 neighbouring pages of a file, once."),
          ...binaries) :
      null;
}

function drawPage() {
  const main = /** @type {HTMLElement} */ (document.getElementById("report")), trace = report.trace;
  const length = inNs ? `${showSpan(report.axis.length)}, ${showNumber(trace.snapshots)} snapshots` :
                        `${showNumber(trace.original_references)} references`;
  const subject = report.processes.length ?
      `${processLabel(report.processes[0].space)}${
          report.process_count > 1 ? ` and ${report.process_count - 1} more` : ""} · ` :
                                     "";
  const findings = !trace.pages ? [report.offload.length ? offloadCard() : null] : [
    element("div", "row", limitCard(), needsCard(), workingSetCard(), untouchedCard()),
    offloadCard(),
    idleAgeCard(),
    heatCard(),
    element(
        "div", "row", report.working_set.length ? card("Working set over time", sizeChart()) : null,
        card(
            inNs ? "Refaults a second, by memory size" : "Refaults a reference, by memory size",
            faultChart())),
    programCard(),
    processCard(),
    mappingCard(),
    binaryCard(),
  ];
  document.title = `${report.name} · pagetrail`;
  main.append(element(
      "header", "", element("h1", "", report.name), remark(subject + length),
      ...report.warnings.map(warning)));
  for (const finding of findings) main.append(finding ?? "");
  main.append(
      card("How the trace was taken", table("ln", ["", ""], report.facts), ...report.remarks.map(remark)));
}

drawPage();
