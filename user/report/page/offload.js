// What each idle age would offload and fault back, and the ages of the resident pages.

/** @param {number | null} rate */
function showRefaults(rate) {
  return rate === null ? "–" : showNumber(rate);
}

function offloadTable() {
  const made = table(report.offload, [
    column("left", "idle for", row => showSpan(row.idle_ns)),
    column("right", "offloaded", row => showPages(row.pages)),
    column("right", "margin", row => showMargin(row)),
    column("right", "anonymous", row => showPages(row.anonymous_pages)),
    column("right", "files", row => showPages(row.file_pages)),
    column("right", "refaults a minute", row => showRefaults(row.refaults_per_minute)),
    column(
        "right", "margin", row => row.refaults_margin === null ? "" : `± ${showNumber(row.refaults_margin)}`),
    column("right", "anonymous", row => showRefaults(row.anonymous_refaults_per_minute)),
    column("right", "files", row => showRefaults(row.file_refaults_per_minute)),
    column(
        "right", "of working set",
        row => row.refault_share === null ? "-" : `${showNumber(100 * row.refault_share)}%`),
    column("right", "judged over", row => showSpan(row.judged_ns)),
  ]);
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
  const made = table(bins, [
    column(
        "left", "idle for",
        bin => showSpan(bin.from_ns) + (bin.to_ns ? ` to ${showSpan(bin.to_ns)}` : " or more")),
    column("right", "memory", bin => showPages(bin.pages)),
    column("right", "margin", bin => showMargin(bin)),
    column("right", "anonymous", bin => showPages(bin.anonymous_pages)),
    column("right", "files", bin => showPages(bin.file_pages)),
  ]);
  made.querySelectorAll("tr").forEach((line, i) => {
    const bar = element("span", "share");
    bar.style.width = `${100 * (bins[i - 1]?.pages ?? 0) / most}%`;
    line.append(element(i ? "td" : "th", "wide", bar));
  });
  return card("Idle ages at the end", made);
}
