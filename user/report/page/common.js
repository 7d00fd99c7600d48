// Text, elements and canvases. Text from the trace reaches the page only as text nodes.

/** @type {TraceReport} */
const report = JSON.parse(document.getElementById("data")?.textContent ?? "");
const inNs = report.axis.unit === "ns";
const darkScheme = matchMedia("(prefers-color-scheme: dark)");
/** @type {[number, string][]} */
const timeUnits =
    [[864e11, "d"], [36e11, "h"], [6e10, "min"], [1e9, "s"], [1e6, "ms"], [1e3, "µs"], [1, "ns"]];

/** @param {number} value */
function showNumber(value) {
  return value.toLocaleString(
      "en-US", Math.abs(value) >= 100 ? {maximumFractionDigits: 0} : {maximumSignificantDigits: 3});
}

/** @param {number} value */
function showCompact(value) {
  return value.toLocaleString("en-US", {notation: "compact", maximumSignificantDigits: 3});
}

/** @param {number} bytes */
function showBytes(bytes) {
  const power = Math.max(0, Math.min(5, Math.floor(Math.log2(bytes) / 10)));
  return `${showNumber(bytes / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power]}`;
}

/** @param {number | null} pages */
function showPages(pages) {
  return pages === null ? "–" : showBytes(pages * report.page_size);
}

/** @param {number} share */
function showShare(share) {
  return `${Number((100 * share).toPrecision(share < 0.1 ? 1 : 2))}%`;
}

/** @param {number} length */
function showSpan(length) {
  const [scale, name] = timeUnits.find(([unit]) => length >= unit) ?? [1, "s"];
  return inNs ? `${showNumber(length / scale)} ${name}` :
                length.toLocaleString("en-US", {notation: "compact"});
}

/**
 * A point on the time axis, in full.
 * @param {number} time
 */
function showMoment(time) {
  if (!inNs) return Math.round(time).toLocaleString("en-US");
  const seconds = Math.round(time / 1e6) / 1e3;
  if (seconds < 600) return `${seconds} s`;
  const sixtieths = [seconds / 60 % 60, seconds % 60].map(part => String(Math.floor(part)).padStart(2, "0"));
  return [Math.floor(seconds / 3600), ...sixtieths].join(":");
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string | null)} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  for (const child of children) made.append(child ?? "");
  return made;
}

/** @param {string} name */
function themeColour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** @param {HTMLCanvasElement} canvas */
function contextOf(canvas) {
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
}

/**
 * Sizes a canvas for the screen, and clears it.
 * @param {HTMLCanvasElement} canvas
 * @param {number} height
 */
function prepare(canvas, height) {
  canvas.style.height = `${height}px`;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = contextOf(canvas);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  context.textBaseline = "middle";
  return context;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {() => void} draw
 */
function keepDrawn(canvas, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (canvas.clientWidth !== width) requestAnimationFrame(draw);
    width = canvas.clientWidth;
  }).observe(canvas);
  darkScheme.addEventListener("change", draw);
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {(x: number, y: number) => string} describe
 */
function explainOnHover(canvas, describe) {
  const tip = /** @type {HTMLElement} */ (document.getElementById("tip"));
  canvas.addEventListener("pointermove", event => {
    tip.textContent = describe(event.offsetX, event.offsetY);
    tip.hidden = !tip.textContent;
    tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
  });
  canvas.addEventListener("pointerleave", () => {
    tip.hidden = true;
  });
}

/**
 * @param {number} low
 * @param {number} high
 * @param {number} step
 */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step + 1e-9) - first + 1}, (_, i) => (first + i) * step);
}

/**
 * @param {number} low
 * @param {number} high
 * @returns {Scale}
 */
function timeScale(low, high) {
  const least = Math.max((high - low) / 8, inNs ? 1e6 : 1), decade = 10 ** Math.floor(Math.log10(least));
  const steps = inNs && least > 1e10 ?
      [15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400, 604800].map(s => s * 1e9) :
      [1, 2, 5, 10].map(n => n * decade);
  return {
    low,
    high,
    log: false,
    ticks: multiples(low, high, steps.find(step => step >= least) ?? least),
    show: showMoment
  };
}

/**
 * Where a value lies on a scale, from 0 to 1.
 * @param {Scale} scale
 * @param {number} value
 */
function along(scale, value) {
  if (scale.log) return Math.log(Math.max(value, scale.low) / scale.low) / Math.log(scale.high / scale.low);
  return (value - scale.low) / (scale.high - scale.low);
}

/**
 * Labels a horizontal axis, leaving out what would collide.
 * @param {CanvasRenderingContext2D} context
 * @param {Scale} scale
 * @param {number} left
 * @param {number} width
 * @param {number} y
 */
function labelAxis(context, scale, left, width, y) {
  let free = 0;
  context.fillStyle = themeColour("soft");
  context.textAlign = "center";
  for (const tick of scale.ticks) {
    const x = left + along(scale, tick) * width, half = context.measureText(scale.show(tick)).width / 2;
    if (x - half < free || x + half > context.canvas.clientWidth) continue;
    context.fillRect(Math.round(x), y, 1, 4);
    context.fillText(scale.show(tick), x, y + 13);
    free = x + half + 10;
  }
}
