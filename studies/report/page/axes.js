// Elements, scales and axes. Text enters the page only as text nodes, and never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function numeral(value, digits = 10) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size >= 1e6 || (size > 0 && size < 1e-4) ? rounded.toExponential() : `${rounded}`;
  return text.replace("e+", "e").replaceAll("-", "−");
}

const shortened = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

// A scale has `share`, which maps a value to 0..1, and `ticks`, about `count` [value, text] pairs.
function linearScale(low, high, whole = false) {
  const ticks = (count) => {
    const rough = Math.max((high - low) / count, whole ? 1 : 0);
    const decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.99 * rough);
    const first = Math.ceil(low / step - 1e-9);
    const length = Math.floor(high / step + 1e-9) - first + 1;
    return Array.from({ length }, (_, at) => [(first + at) * step, numeral((first + at) * step)]);
  };
  return { share: (value) => (value - low) / (high - low), ticks };
}

function scaleOver(axis, values) {
  if (axis.categories) return categoryScale(axis.categories);
  const known = values.filter((value) => value !== null).map(axis.log ? Math.log10 : Number);
  const low = known.reduce((a, b) => Math.min(a, b), known[0] ?? 0);
  const high = known.reduce((a, b) => Math.max(a, b), known[0] ?? 0);
  // Values that differ by rounding alone are drawn as equal.
  const spread = high - low > 1e-7 * Math.abs(high);
  const margin = spread ? 0.05 * (high - low) : 0.1 * Math.abs(high) || 1;
  const scale = linearScale(low - margin, high + margin, axis.whole || axis.log);
  if (!axis.log) return scale;
  return {
    share: (value) => scale.share(Math.log10(value)),
    ticks: (count) => scale.ticks(count).map(([power]) => [10 ** power, numeral(10 ** power)]),
  };
}

function categoryScale(names) {
  const ticks = (count) => {
    const stride = Math.ceil(names.length / (1.5 * count));
    return names.map((name, at) => [at, name]).filter(([at]) => at % stride === 0);
  };
  return { share: (at) => (at + 0.5) / names.length, ticks };
}

const label = (x, y, anchor, text, more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle", ...more }, text);

const uprightLabel = (x, y, text) =>
  label(x, y, "middle", text, { transform: `rotate(-90 ${x} ${y})` });

// A box of `left`, `top`, `width` and `height` in pixels, with its axes and its two mappings.
function plotArea(box, scales, labels) {
  const { left, top, width, height } = box;
  const bottom = top + height;
  const x = (value) => left + width * scales.x.share(value);
  const y = (value) => bottom - height * scales.y.share(value);
  const across = scales.x.ticks(Math.max(width / 55, 1.5));
  const letters = Math.max(Math.floor(width / across.length / 7), 8);
  const parts = [
    ...across.flatMap(([value, text]) => [
      svg("path", { class: "grid", d: `M${x(value)},${top}v${height + 4}` }),
      svg("g", {}, svg("title", {}, text), label(x(value), bottom + 14, "middle", shortened(text, letters))),
    ]),
    ...scales.y.ticks(Math.max(height / 30, 1.5)).flatMap(([value, text]) => [
      svg("path", { class: "grid", d: `M${left - 4},${y(value)}h${width + 4}` }),
      label(left - 7, y(value), "end", text),
    ]),
    svg("rect", { class: "axis", x: left, y: top, width, height }),
    label(left + width / 2, bottom + 32, "middle", labels.x ?? ""),
    uprightLabel(9, top + height / 2, labels.y ?? ""),
  ];
  return { x, y, parts };
}
