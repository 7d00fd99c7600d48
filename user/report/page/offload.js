// What each idle age would offload and fault back, and the ages of the resident pages.

/** @param {number | null} rate */
function showRefaults(rate) {
  return rate === null ? "–" : showNumber(rate);
}

function offloadTable() {
  const rows = report.offload.map(
      row =>
          [showSpan(row.idle_ns),
           showPages(row.pages),
           showMargin(row),
           showPages(row.anonymous_pages),
           showPages(row.file_pages),
           showRefaults(row.refaults_per_minute),
           row.refaults_margin === null ? "" : `± ${showNumber(row.refaults_margin)}`,
           showRefaults(row.anonymous_refaults_per_minute),
           showRefaults(row.file_refaults_per_minute),
           `${showNumber(100 * row.refault_share)}%`,
           showSpan(row.judged_ns),
  ]);
  const headings = [
    "idle for", "offloaded", "margin", "anonymous", "files", "refaults a minute", "margin", "anonymous",
    "files", "of working set", "judged over"
  ];
  const made = table("lrrrrrrrrrr", headings, rows);
  report.offload.forEach(
      (row, i) => made.querySelectorAll("tr")[i + 1].classList.toggle("marked", row.recommended));
  return made;
}

/**
 * One line for each kind, or one for all if the trace does not know them.
 * @param {(row: Offload) => (number | null)[]} figures all, anonymous and files
 * @returns {Line[]}
 */
function offloadLines(figures) {
  const lines = ["all", "anonymous", "files"].map(
      (name, i) => ({
        name,
        colour: ["s5", "s0", "s1"][i],
        points:
            report.offload.map(row => /** @type {[number, number | null]} */ ([row.idle_ns, figures(row)[i]]))
      }));
  return report.offload[0].file_pages === null ? lines.slice(0, 1) : lines.slice(1);
}

function offloadCharts() {
  const ages = report.offload.map(row => row.idle_ns), chosen = report.offload.find(row => row.recommended);
  const x = {low: ages[0] / 1.2, high: ages[ages.length - 1] * 1.2, log: true, ticks: ages, show: showSpan};
  const mark = chosen ? {at: chosen.idle_ns, name: showSpan(chosen.idle_ns)} : null;
  const sizes = offloadLines(row => [row.pages, row.anonymous_pages, row.file_pages]);
  const refaults = offloadLines(
      row => [row.refaults_per_minute, row.anonymous_refaults_per_minute, row.file_refaults_per_minute]);
  const rates = refaults.flatMap(line => line.points.map(point => point[1] ?? 0)).filter(Boolean);
  const y = logScale(Math.min(...rates, 1) / 2, Math.max(...rates, 10) * 1.5, 10, showCompact);
  return element(
      "div", "row",
      element(
          "div", "", remark("Memory offloaded, by idle age"), lineChart(x, sizeScale(sizes), sizes, 0, mark)),
      element("div", "", remark("Refaults a minute, by idle age"), lineChart(x, y, refaults, 0, mark)));
}

function offloadCard() {
  const chosen = report.offload.find(row => row.recommended), notes = report.offload_notes.map(remark);
  if (!report.offload.length) return notes.length ? card("Offload", ...notes) : null;
  return card(
      "Offload",
      chosen ? headline(`${showPages(chosen.pages)} idle for ${showSpan(chosen.idle_ns)}`, chosen) : null,
      ...notes, offloadTable(), offloadCharts());
}

function idleAgeCard() {
  const bins = report.idle_ages, most = Math.max(1, ...bins.map(bin => bin.pages));
  if (!bins.length) return null;
  const made = table(
      "lrrrr", ["idle for", "memory", "margin", "anonymous", "files"],
      bins.map(
          bin =>
              [bin.to_ns === null ? `${showSpan(bin.from_ns)} or more` :
                                    `${showSpan(bin.from_ns)} to ${showSpan(bin.to_ns)}`,
               showPages(bin.pages), showMargin(bin), showPages(bin.anonymous_pages),
               showPages(bin.file_pages)]));
  made.querySelectorAll("tr").forEach((line, i) => {
    const bar = element("span", "share");
    bar.style.width = `${100 * (bins[i - 1]?.pages ?? 0) / most}%`;
    line.append(element(i ? "td" : "th", "wide", bar));
  });
  return card("Idle ages at the end", made);
}
