// A sweep's page. One key runs along the axis, one may tell the curves apart, and the rest are held.

const NONE = -1;
const MOST_CURVES = 12;
const keyPlaces = [...data.keys.keys()];
const worth = (key) => key.texts.length + (key.numbers && key.texts.length > 2 ? 1000 : 0);
const fitsLegend = (place) => data.keys[place].texts.length <= MOST_CURVES;
const otherThan = (across) => keyPlaces.filter((place) => place !== across && fitsLegend(place));

let across = keyPlaces.reduce((a, b) => (worth(data.keys[b]) > worth(data.keys[a]) ? b : a), 0);
let split = otherThan(across)[0] ?? NONE;
const held = [...(data.points[0]?.places ?? [])];

function menu(id, name, options, chosen, choose) {
  const select = html("select", { id }, options.map(([value, text]) => html("option", { value }, text)));
  select.value = chosen;
  select.onchange = () => {
    choose(Number(select.value));
    showSweep();
    byId(id).focus();
  };
  return html("label", {}, `${name} `, select);
}

function menus() {
  const named = (places) => places.map((place) => [place, data.keys[place].name]);
  const chooseAcross = (place) => {
    if (place === split) split = fitsLegend(across) ? across : NONE;
    across = place;
  };
  return [
    menu("across", "Along the axis", named(keyPlaces), across, chooseAcross),
    menu("split", "One curve for each", [...named(otherThan(across)), [NONE, "–"]], split, (place) => (split = place)),
    ...heldKeys().map((place) => {
      const { name, texts } = data.keys[place];
      return menu(`held-${place}`, `${name} =`, [...texts.entries()], held[place], (at) => (held[place] = at));
    }),
  ];
}

const heldKeys = () => keyPlaces.filter((place) => place !== across && place !== split);

function describe(text, mean) {
  if (!mean) return "";
  const [value, low, high, count] = mean;
  const interval = low === null ? "" : ` [${numeral(low, 5)}, ${numeral(high, 5)}]`;
  return `${text}: ${numeral(value, 5)}${interval}, from ${count} frame(s)`;
}

function curves(result, points) {
  const { texts, numbers } = data.keys[across];
  const order = [...texts.keys()].sort((a, b) => (numbers ? numbers[a] - numbers[b] : a - b));
  const names = split === NONE ? [""] : data.keys[split].texts;
  return names.map((name, curve) => {
    const own = points.filter((point) => split === NONE || point.places[split] === curve);
    const byPlace = new Map(own.map((point) => [point.places[across], point.means[result]]));
    const part = (index) => order.map((at) => byPlace.get(at)?.[index] ?? null);
    const sidestep = (0.6 * (curve + 0.5)) / names.length - 0.3;
    return {
      name: shortened(name, 40),
      x: order.map((at) => (numbers ? numbers[at] : at + sidestep)),
      y: part(0),
      low: part(1),
      high: part(2),
      tips: order.map((at) => describe(texts[at], byPlace.get(at))),
      line: Boolean(numbers),
    };
  });
}

function acrossAxis() {
  const { name, texts, numbers } = data.keys[across];
  if (!numbers) return { label: name, categories: texts };
  const [least, greatest] = [Math.min, Math.max].map((pick) => numbers.reduce((a, b) => pick(a, b)));
  return { label: name, log: least > 0 && greatest >= 100 * least, whole: numbers.every(Number.isInteger) };
}

function showSweep() {
  const points = data.points.filter((point) => heldKeys().every((place) => point.places[place] === held[place]));
  const charts = data.results.map((title, result) => chart({ title, x: acrossAxis(), y: {}, series: curves(result, points) }));
  byId("choices").replaceChildren(...menus());
  byId("curves").replaceChildren(...(points.length ? charts : [html("p", {}, "No point with these values has results.")]));
}

if (data.points.length) showSweep();
