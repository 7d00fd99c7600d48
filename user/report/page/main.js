// The page itself: the answers first, then the evidence.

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
  const kinds = [
    {name: "anonymous", pages: memory.anonymous_pages},
    {name: "shared memory", pages: memory.shared_pages},
    {name: "mapped files", pages: memory.file_pages},
    {name: "kernel", pages: memory.kernel_pages},
    {name: "page cache, unseen and left out", pages: memory.unseen_cache_pages},
  ];
  return card(
      "Memory limit", element("p", "big", showPages(here)),
      remark(`${host} swap, as recorded; ${showPages(other)} ${otherHost} it. For up to ${
          showNumber(limit.fault_rate)} refaults a second.`),
      table(kinds, [
        column("left", "at its peak", kind => kind.name),
        column("right", "size", kind => showPages(kind.pages)),
      ]));
}

/** @param {number} rate */
function showRefaultRate(rate) {
  if (!rate) return "no refaults";
  if (!inNs) return `1 refault in ${showNumber(1 / rate)} references`;
  return rate === 1 ? "1 refault a second" : `${showNumber(rate)} refaults a second`;
}

function needsCard() {
  const needs = report.memory_needed, chosen = needs[Math.floor(needs.length / 2)];
  /** @param {typeof chosen} need */
  const showNeed = need => `${need.at_most ? "≤ " : ""}${showPages(need.pages)}`;
  const made = table(needs, [
    column("left", "at most", need => showRefaultRate(need.fault_rate)),
    column("right", "memory", showNeed),
    column("right", "margin", need => showMargin(need)),
  ]);
  const bound = needs.some(need => need.at_most) ? " ≤ marks the least that this trace can judge." : "";
  return card(
      "Memory needed", headline(showNeed(chosen), chosen),
      remark(`for ${showRefaultRate(chosen.fault_rate)} under LRU`), made,
      remark(`A refault is any fault but a page's first touch.${bound}`));
}

function workingSetCard() {
  const sets = report.working_set, unit = inNs ? "" : " references";
  if (!sets.length) return card("Working set", warning("The trace is reduced. This needs the full trace."));
  const made = table(report.resident ? [...sets, report.resident] : sets, [
    column("left", "window", set => set === report.resident ? "resident" : showSpan(set.window)),
    column("right", "median", set => showPages(set.median_pages)),
    column("right", "95th", set => showPages(set.p95_pages)),
    column("right", "peak", set => showPages(set.peak_pages)),
  ]);
  return card(
      "Working set", headline(showPages(sets[0].median_pages), sets[0]),
      remark(`touched in the median ${showSpan(sets[0].window)}${unit}`), made,
      report.reduced ? warning("Longer windows need the full trace.") : null);
}

function untouchedCard() {
  const whole = report.untouched[report.untouched.length - 1];
  if (!report.resident) return null;
  const made = table(report.untouched, [
    column("left", "for", row => row.window ? showSpan(row.window) : "whole recording"),
    column("right", "at the end", row => showPages(row.pages)),
    column("right", "on average", row => showPages(row.mean_pages)),
  ]);
  return card(
      "Resident but untouched", headline(showPages(whole.pages), whole),
      remark(`of ${showPages(report.resident.last_pages)}, in the whole recording`), made);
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
  if (report.programs.length >= report.process_count) return null;
  const made = longTable(report.programs, report.programs.length, [
    column("name", "name", program => program.name),
    column("right", "processes", program => showNumber(program.processes)),
    column("right", "touched", program => showPages(program.touched_pages)),
    column("right", "largest", program => showPages(program.largest_resident_pages)),
  ]);
  return card("Programs", made);
}

function processCard() {
  if (!report.processes.length) return null;
  const made = longTable(report.processes, report.process_count, [
    column("name", "name", process => process.name),
    column("right", "pid", process => String(process.pid)),
    column("right", "touched first", process => showPages(process.touched_pages)),
    column("right", "mean working set", process => showPages(process.mean_working_set_pages)),
    column("right", "peak", process => showPages(process.peak_working_set_pages)),
    column("right", "peak resident", process => showPages(process.peak_resident_pages)),
  ]);
  return card("Processes", made);
}

/** @param {Mapping} mapping */
function showOwner(mapping) {
  if (mapping.shared) return "shared";
  return report.process_count > 1 ? String(mapping.pid) : "";
}

function mappingCard() {
  const made = longTable(report.mappings, report.mapping_count, [
    column("name", "name", mapping => mapping.name),
    column("right", "touched", mapping => showPages(mapping.touched_pages)),
    column("right", "mapped", mapping => showPages(mapping.mapped_pages)),
    column("right", "mean working set", mapping => showPages(mapping.mean_working_set_pages)),
    column("right", "pid", showOwner),
    column("right", "address", mapping => mapping.start),
  ]);
  return card("Mappings", made);
}

/** @param {Part} part */
function showSymbols(part) {
  const more = part.symbol_count - part.symbols.length;
  return part.symbols.join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/**
 * @param {string} title
 * @param {Part[]} parts
 */
function partTable(title, parts) {
  return table(parts, [
    column("left", title, part => part.offset),
    column("right", "size", part => showPages(part.pages)),
    column("right", "snapshots", part => part.share ? showShare(part.share) : ""),
    column("left", "sections", part => part.sections.join(" ")),
    column("name", "largest symbols", showSymbols),
  ]);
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
  const ifUntouched = () => report.resident ? [limitCard(), offloadCard(), idleAgeCard()] : [];
  const findings = !trace.pages ? ifUntouched() : [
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
  const facts =
      table(report.facts, [column("left", "", fact => fact[0]), column("name", "", fact => fact[1])]);
  main.append(card("How the trace was taken", facts, ...report.remarks.map(remark)));
}

drawPage();
