// The heatmap: a band for each mapping, drawn through a view that zooms in time and address.

const HEAT = {
  none: "?".charCodeAt(0),
  largestBands: 24,
  labelHeight: 14,
  spareHeight: 300,
  maxHeight: 1100,
  axis: 24
};
const RAMPS = {
  light: [[199, 214, 240], [143, 149, 222], [184, 96, 184], [226, 80, 80], [140, 20, 30]],
  dark: [[38, 42, 96], [104, 42, 140], [190, 58, 120], [246, 124, 72], [252, 226, 150]],
};

function currentRamp() {
  return darkScheme.matches ? RAMPS.dark : RAMPS.light;
}

/** @param {Band} band */
function paintBand(band) {
  const {levels} = report.heatmap, ramp = currentRamp();
  const palette = Array.from({length: levels}, (_, level) => {
    const at = level / (levels - 1) * (ramp.length - 1), stop = Math.min(Math.floor(at), ramp.length - 2);
    return [...ramp[stop].map((value, i) => value + (ramp[stop + 1][i] - value) * (at - stop)), 255];
  });
  const image = element("canvas", ""), pixels = new ImageData(report.axis.columns, band.rows.length);
  band.rows.forEach(([, , cells], row) => {
    for (let column = 0; column < cells.length; column++) {
      const level = cells.charCodeAt(column) - HEAT.none;
      if (level)
        pixels.data.set(
            level < 0 ? [128, 128, 128, 70] : palette[level - 1], 4 * (row * cells.length + column));
    }
  });
  image.width = pixels.width;
  image.height = pixels.height;
  contextOf(image).putImageData(pixels, 0, 0);
  return image;
}

/** @param {Band} band */
function bandLabel(band) {
  if (band.name === "/dev/zero (deleted)") return "[shared memory]";
  return band.name.split("/").pop() || band.name || band.rows[0][0];
}

/** @param {number | null} space */
function processLabel(space) {
  const process = report.processes.find(each => each.space === space);
  return process ? `${process.name} (${process.pid})`.trim() : "";
}

class Heatmap {
  constructor() {
    this.canvas = element("canvas", "");
    this.canvas.id = "heatmap";
    this.picker = element("select", "");
    this.reset = element("button", "", "Reset zoom");
    this.ramp = element("span", "ramp");
    /** @type {Placed[]} */
    this.placed = [];
    /**
     * The part shown, as shares of the whole.
     * @type {View}
     */
    this.view = {left: 0, right: 1, top: 0, bottom: 1};
    /**
     * The rectangle being dragged, in pixels.
     * @type {View | null}
     */
    this.drag = null;
    this.height = 0;
    for (const process of report.processes.filter(
             each => report.heatmap.bands.some(band => band.space === each.space)))
      this.picker.add(new Option(processLabel(process.space), String(process.space)));
    this.picker.hidden = !this.picker.length;
    if (report.process_count > 1) {
      this.picker.add(new Option("Whole service: the largest mappings", "largest"), 0);
      this.picker.add(new Option("All processes", "all"));
      this.picker.value = "largest";
    }
    this.picker.ariaLabel = "Process";
    this.listen();
  }

  /** Every band gets room for its label, and the rest goes by the root of its size. */
  layOut() {
    const chosen = this.picker.value;
    const largest =
        new Set([...report.heatmap.bands].sort((a, b) => b.pages - a.pages).slice(0, HEAT.largestBands));
    const bands = report.heatmap.bands.filter(
        band => chosen === "largest" ? largest.has(band) :
                                       !chosen || chosen === "all" || String(band.space) === chosen);
    const total = bands.reduce((sum, band) => sum + Math.sqrt(band.pages), 0),
          whole = bands.length * HEAT.labelHeight + HEAT.spareHeight;
    let top = 0;
    this.placed = bands.map(band => {
      const height = (HEAT.labelHeight + HEAT.spareHeight * Math.sqrt(band.pages) / total) / whole;
      top += height;
      return {band, top: top - height, bottom: top, image: paintBand(band)};
    });
    this.height = Math.min(whole, HEAT.maxHeight);
    this.ramp.style.background =
        `linear-gradient(to right, ${currentRamp().map(colour => `rgb(${colour})`)})`;
  }

  get left() {
    return Math.min(170, Math.round(this.canvas.clientWidth * 0.3));
  }

  get width() {
    return this.canvas.clientWidth - this.left;
  }

  /**
   * From pixels to shares of the whole.
   * @param {number} x
   * @param {number} y
   */
  locate(x, y) {
    const {left, right, top, bottom} = this.view;
    /** @param {number} share */
    const clamp = share => Math.max(0, Math.min(0.999999, share));
    return [
      left + clamp((x - this.left) / this.width) * (right - left),
      top + clamp(y / this.height) * (bottom - top)
    ];
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {Placed} placed
   */
  drawBand(context, {band, top, bottom, image}) {
    const view = this.view, scale = this.height / (view.bottom - view.top);
    const [from, to] = [top, bottom].map(share => Math.round((share - view.top) * scale));
    if (to <= 0 || from >= this.height) return;
    // Shrinking must average the rows; enlarging must keep them sharp.
    context.imageSmoothingEnabled = image.height > (to - from) * devicePixelRatio;
    context.imageSmoothingQuality = "high";
    const sharp = element("canvas", "");
    sharp.width = this.width * devicePixelRatio;
    sharp.height = image.height;
    contextOf(sharp).imageSmoothingEnabled = image.width * (view.right - view.left) > sharp.width;
    contextOf(sharp).drawImage(
        image, view.left * image.width, 0, (view.right - view.left) * image.width, image.height, 0, 0,
        sharp.width, sharp.height);
    context.drawImage(sharp, this.left, from, this.width, to - from - (to - from < 10 ? 0 : 1));
    const shown = [Math.max(from, 0), Math.min(to, this.height)];
    if (shown[1] - shown[0] < 10) return;
    context.fillStyle = themeColour("line");
    context.fillRect(0, to - 1, this.canvas.clientWidth, 1);
    let label = bandLabel(band);
    while (label.length > 2 && context.measureText(label).width > this.left - 8)
      label = `${label.slice(0, -2)}…`;
    context.fillStyle = themeColour("ink");
    context.fillText(label, 0, (shown[0] + shown[1]) / 2 - (shown[1] - shown[0] > 32 ? 7 : 0));
    context.fillStyle = themeColour("soft");
    if (shown[1] - shown[0] > 32)
      context.fillText(`${showPages(band.pages)} touched`, 0, (shown[0] + shown[1]) / 2 + 7, this.left - 6);
  }

  draw() {
    const context = prepare(this.canvas, this.height + HEAT.axis), {start, length} = report.axis;
    context.fillStyle = themeColour("cold");
    context.fillRect(this.left, 0, this.width, this.height);
    this.placed.forEach(placed => this.drawBand(context, placed));
    context.clearRect(0, this.height, this.canvas.clientWidth, HEAT.axis);
    labelAxis(
        context, timeScale(start + this.view.left * length, start + this.view.right * length), this.left,
        this.width, this.height);
    if (this.drag) {
      context.strokeStyle = themeColour("ink");
      context.strokeRect(
          this.drag.left, this.drag.top, this.drag.right - this.drag.left, this.drag.bottom - this.drag.top);
    }
    this.reset.disabled = this.view.right - this.view.left === 1 && this.view.bottom - this.view.top === 1;
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  describe(x, y) {
    const [time, address] = this.locate(x, y), {start, length, columns} = report.axis,
                 {levels, decades} = report.heatmap;
    const placed = this.placed.find(each => address < each.bottom);
    if (!placed || y > this.height) return "";
    const {band, top, bottom} = placed, column = Math.floor(time * columns);
    const [first, last, cells] = band.rows[Math.floor((address - top) / (bottom - top) * band.rows.length)];
    const level = cells.charCodeAt(column) - HEAT.none,
          share = showShare(10 ** ((level - levels) * decades / levels));
    const heat = `about ${share} of ${band.folded ? "the pages ever touched here" : "these pages"} ${
        report.reduced ? "first touched" : "touched in each snapshot"}`;
    return [
      band.name,
      processLabel(band.space),
      first === last ? `page at ${first}` : `pages at ${first} to ${last}`,
      `${inNs ? "time" : "references"} ${showMoment(start + column / columns * length)} to ${
          showMoment(start + (column + 1) / columns * length)}`,
      level < 0          ? "not recorded" :
          level          ? heat :
          report.reduced ? "no first touch" :
                           "untouched",
    ].filter(Boolean)
        .join("\n");
  }

  /** @param {View} view */
  show(view) {
    this.view = view;
    this.draw();
  }

  /**
   * A drag along one axis only leaves the other as it is.
   * @param {View} drag
   */
  zoomTo(drag) {
    const [left, top] = this.locate(Math.min(drag.left, drag.right), Math.min(drag.top, drag.bottom));
    const [right, bottom] = this.locate(Math.max(drag.left, drag.right), Math.max(drag.top, drag.bottom));
    const inTime = Math.abs(drag.right - drag.left) > 8 && (right - left) * report.axis.columns >= 1;
    const inAddress = Math.abs(drag.bottom - drag.top) > 8 && bottom - top > 1e-4;
    this.show({...this.view, ...(inTime ? {left, right} : {}), ...(inAddress ? {top, bottom} : {})});
  }

  listen() {
    const canvas = this.canvas, showAll = () => this.show({left: 0, right: 1, top: 0, bottom: 1});
    canvas.addEventListener("pointerdown", event => {
      canvas.setPointerCapture(event.pointerId);
      this.drag = {left: event.offsetX, right: event.offsetX, top: event.offsetY, bottom: event.offsetY};
    });
    canvas.addEventListener("pointermove", event => {
      if (!this.drag) return;
      this.drag = {...this.drag, right: event.offsetX, bottom: event.offsetY};
      this.draw();
    });
    canvas.addEventListener("pointerup", () => {
      const drag = this.drag;
      this.drag = null;
      if (drag) this.zoomTo(drag);
    });
    canvas.addEventListener("pointercancel", () => {
      this.drag = null;
    });
    canvas.addEventListener("dblclick", showAll);
    this.reset.addEventListener("click", showAll);
    this.picker.addEventListener("change", () => {
      this.layOut();
      showAll();
    });
    explainOnHover(canvas, (x, y) => this.describe(x, y));
    keepDrawn(canvas, () => {
      this.layOut();
      this.draw();
    });
  }

  toElement() {
    const key = element("span", "", showShare(10 ** -report.heatmap.decades), this.ramp, "100% of pages");
    return element("div", "", element("div", "bar", this.picker, this.reset, key), this.canvas);
  }
}
