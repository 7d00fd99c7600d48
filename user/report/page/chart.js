// Line charts: sizes over time, and fault curves.

const CHART = {
  height: 230,
  left: 62,
  right: 14,
  top: 10,
  bottom: 24
};

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Line} line
 * @param {(point: number[]) => number[]} place
 */
function drawLine(context, line, place) {
  context.strokeStyle = context.fillStyle = themeColour(line.colour);
  context.lineWidth = 1.7;
  context.lineJoin = "round";
  context.beginPath();
  line.points.forEach(([x, y], i) => {
    if (y === null) return;
    const [left, top] = place([x, y]), starts = !i || line.points[i - 1][1] === null;
    if (starts && (line.points[i + 1]?.[1] ?? null) === null) context.fillRect(left - 2, top - 2, 4, 4);
    context[starts ? "moveTo" : "lineTo"](left, top);
  });
  context.stroke();
}

/**
 * @param {Scale} x
 * @param {Scale} y
 * @param {Line[]} lines
 * @param {number} unreliableBelow
 * @param {{at: number, name: string} | null} mark
 */
function lineChart(x, y, lines, unreliableBelow, mark) {
  const canvas = element("canvas", "chart"), height = CHART.height - CHART.top - CHART.bottom;
  const width = () => canvas.clientWidth - CHART.left - CHART.right;
  /** @param {number[]} point */
  const place =
      point => [CHART.left + along(x, point[0]) * width(), CHART.top + (1 - along(y, point[1])) * height];

  keepDrawn(canvas, () => {
    const context = prepare(canvas, CHART.height);
    context.textAlign = "right";
    for (const tick of y.ticks) {
      const top = Math.round(place([x.low, tick])[1]);
      context.fillStyle = themeColour("line");
      context.fillRect(CHART.left, top, width(), 1);
      context.fillStyle = themeColour("soft");
      context.fillText(y.show(tick), CHART.left - 6, top);
    }
    if (unreliableBelow > x.low) {
      const shaded = Math.min(along(x, unreliableBelow), 1) * width();
      context.textAlign = "left";
      context.fillText("unreliable", CHART.left + 6, CHART.top + height - 10);
      context.fillStyle = themeColour("shade");
      context.fillRect(CHART.left, CHART.top, shaded, height);
    }
    if (mark) {
      const share = Math.min(along(x, mark.at), 1), left = CHART.left + share * width();
      context.fillStyle = themeColour("soft");
      context.fillRect(left - 1, CHART.top, 1, height);
      context.textAlign = share > 0.5 ? "right" : "left";
      context.fillText(mark.name, left + (share > 0.5 ? -6 : 6), CHART.top + 10);
    }
    labelAxis(context, x, CHART.left, width(), CHART.top + height);
    lines.forEach(line => drawLine(context, line, place));
  });
  explainOnHover(canvas, left => {
    /**
     * @param {Line} line
     * @param {number} at
     */
    const nearest = (line, at) =>
        line.points.reduce((a, b) => Math.abs(along(x, a[0]) - at) <= Math.abs(along(x, b[0]) - at) ? a : b);
    const at = nearest(lines[lines.length - 1], (left - CHART.left) / width())[0];
    const values = lines.map(line => {
      const value = nearest(line, along(x, at))[1];
      return `${line.name}: ${value === null ? "not recorded" : y.show(value)}`;
    });
    return [x.show(at) + (at < unreliableBelow ? " (unreliable)" : ""), ...values].join("\n");
  });
  return element("div", "", canvas, element("div", "bar", ...lines.map(line => {
                   const key = element("span", "key");
                   key.style.background = `var(--${line.colour})`;
                   return element("span", "", key, line.name);
                 })));
}

/**
 * @param {Line[]} lines
 * @returns {Scale}
 */
function sizeScale(lines) {
  const peak = Math.max(1, ...lines.flatMap(each => each.points.map(point => point[1] ?? 0)));
  const step = Math.max(1, 2 ** Math.ceil(Math.log2(peak / 6))), high = Math.ceil(peak / step) * step;
  return {low: 0, high, log: false, ticks: multiples(0, high, step), show: showPages};
}

function sizeChart() {
  const {start, length, columns} = report.axis;
  /**
   * @param {Series} set
   * @param {string} name
   * @param {string} colour
   * @returns {Line}
   */
  const line = (set, name, colour) =>
      ({name, colour, points: set.series.map((value, i) => [start + (i + 0.5) / columns * length, value])});
  const lines = report.working_set.map((set, i) => line(set, `window ${showSpan(set.window)}`, `s${i}`));
  if (report.resident) lines.push(line(report.resident, "resident", "s5"));
  return lineChart(timeScale(start, start + length), sizeScale(lines), lines, 0, null);
}

/**
 * @param {number} low
 * @param {number} high
 * @param {number} base
 * @param {(value: number) => string} show
 * @returns {Scale}
 */
function logScale(low, high, base, show) {
  const powers = [low, high].map(value => Math.log(value) / Math.log(base));
  const ticks = multiples(powers[0] - 1e-9, powers[1], Math.ceil((powers[1] - powers[0]) / 8))
                    .map(power => base ** power);
  return {low, high, log: true, ticks, show};
}

function faultChart() {
  const curves = report.fault_curves, sizes = curves.lru.map(point => point.pages);
  /**
   * @param {CurvePoint[]} points
   * @param {string} name
   * @param {string} colour
   * @returns {Line}
   */
  const line = (points, name, colour) =>
      ({name, colour, points: points.map(point => [point.pages, point.rate])});
  const need = report.memory_needed[Math.floor(report.memory_needed.length / 2)];
  const rates =
      [...curves.lru, ...curves.opt].map(point => point.rate).concat(need.fault_rate).filter(Boolean);
  const low = Math.min(...rates, inNs ? 1 : 1e-4) / 2, high = Math.max(...rates, low * 10) * 1.5;
  // The curve lets any page leave, as a host with swap does.
  const at = report.limit?.with_swap ?? need.pages, name = report.limit ? "limit with swap" : "needed";
  const x = logScale(sizes[0], Math.max(sizes[sizes.length - 1], sizes[0] * 2, at), 2, showPages);
  const y = logScale(low, high, 10, showCompact);
  const lines = [
    line(curves.lru, `LRU (${curves.lru_accuracy})`, "s0"),
    line(curves.opt, `OPT (${curves.opt_accuracy})`, "s1")
  ];
  return lineChart(x, y, lines, curves.reliable_from, {at, name: `${name}: ${showPages(at)}`});
}
