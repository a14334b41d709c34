// Marks, and charts of the form {title, x, y, series: [{name, x, y, low, high, line, shape}]}.

const COLOURS = ["#1668b8", "#e06c00", "#1a9463", "#b83280", "#6f4cc3", "#8a6d1b", "#0f9bb3", "#555d6b"];
const MOST_TOOLTIPS = 1100;

const circle = (r) => `m${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0z`;
const OUTLINES = {
  dot: circle,
  triangle: (r) => `m0,${-r}l${r},${2 * r}h${-2 * r}z`,
  wedge: (r) => `m0,${r}l${r},${-2 * r}h${-2 * r}z`,
  ring: circle,
  diamond: (r) => `m0,${-r}l${r},${r}l${-r},${r}l${-r},${-r}z`,
  cross: (r) => `m${-r},${-r}l${2 * r},${2 * r}m0,${-2 * r}l${-2 * r},${2 * r}`,
  plus: (r) => `m0,${-r}v${2 * r}m${-r},${-r}h${2 * r}`,
  tick: (r) => `m0,${-r}v${2 * r}`,
};
const SOLID = ["dot", "triangle", "wedge"];

// All the marks are one path, which stays quick for tens of thousands.
function marks(pixels, shape, colour, radius, edge = "none") {
  const d = pixels.map(([x, y]) => `M${x.toFixed(1)},${y.toFixed(1)}${OUTLINES[shape](radius)}`).join("");
  if (SOLID.includes(shape)) {
    return svg("path", { d, fill: colour, stroke: edge, "stroke-width": radius / 7 });
  }
  const width = Math.min(radius / 2, 1.5);
  const stroked = (stroke, times) => svg("path", { d, fill: "none", stroke, "stroke-width": times * width });
  return svg("g", {}, stroked(edge, 1.9), stroked(colour, 1));
}

const swatch = (shape, colour) => svg("svg", { width: 14, height: 14 }, marks([[7, 7]], shape, colour, 5));

function chart(spec, width = 360) {
  const all = (...names) => spec.series.flatMap((each) => names.flatMap((name) => each[name] ?? []));
  const scales = { x: scaleOver(spec.x, all("x")), y: scaleOver(spec.y, all("y", "low", "high")) };
  const letters = Math.max(5, ...scales.y.ticks(6).map(([, text]) => text.length));
  const left = 12 + 7.5 * letters + (spec.y.label ? 10 : 0);
  const box = { left, top: 8, width: width - left - 14, height: 180 };
  const area = plotArea(box, scales, { x: spec.x.label, y: spec.y.label });
  const styled = spec.series.map((each, at) => ({
    colour: COLOURS[at % COLOURS.length],
    shape: SOLID[Math.floor(at / COLOURS.length) % SOLID.length],
    ...each,
  }));
  const rowHeight = box.height / (spec.y.categories?.length ?? 1);
  const drawn = styled.map((each) => drawSeries(each, area, rowHeight));
  const keys = styled.filter((each) => each.name);
  return html(
    "figure",
    {},
    html("figcaption", {}, spec.title),
    svg("svg", { viewBox: `0 0 ${width} 230`, role: "img", "aria-label": spec.title }, area.parts, drawn),
    html("div", { class: "legend" }, keys.map((each) => html("span", {}, swatch(each.shape, each.colour), each.name))),
  );
}

function drawSeries(series, area, rowHeight) {
  const { x, y, low, high, colour, shape } = series;
  const known = [...x.keys()].filter((at) => y[at] !== null);
  const pixel = (at) => [area.x(x[at]), area.y(y[at])];
  const stroked = (role, pieces, opacity) =>
    svg("path", { class: role, d: pieces.join(""), fill: "none", stroke: colour, "stroke-width": 1.4, opacity });
  // A point without a value breaks the line.
  const line = known.map((at) => ((y[at - 1] ?? null) === null ? "M" : "L") + pixel(at));
  const cap = known.length > 60 ? "" : "m-3,0h6m-3,0";
  const bars = known
    .filter((at) => (low?.[at] ?? null) !== null)
    .map((at) => `M${area.x(x[at])},${area.y(low[at])}${cap}V${area.y(high[at])}${cap}`);
  const radius =
    shape === "tick" ? Math.min(Math.max(0.42 * rowHeight, 2), 12) : Math.max(1.2, Math.min(3.5, 22 / Math.sqrt(x.length)));
  const tooltips = (shape === "tick" || known.length > MOST_TOOLTIPS ? [] : known).map((at) => {
    const [cx, cy] = pixel(at);
    const text = series.tips?.[at] ?? `${numeral(x[at])}: ${numeral(y[at], 5)}`;
    return svg("circle", { cx, cy, r: 6, fill: "transparent" }, svg("title", {}, text));
  });
  return svg(
    "g",
    { class: "series" },
    stroked("intervals", bars, 0.5),
    stroked("line", series.line ? line : [], 1),
    marks(known.map(pixel), shape, colour, radius),
    tooltips,
  );
}
