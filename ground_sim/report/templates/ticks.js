// Chooses the ticks of a drawn chart, for its present size and zoom.
//
// plotly formats each number on its own, and so can put 0.000001 above 1e-7. Here all the numbers of
// an axis are written in one way, and are measured, so that no label can run into the next.
const ticksOf = (() => {
  const LINE_PX = 15; // The height of a line of a label.
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = "11px system-ui, sans-serif";
  const widthPx = (text) => ruler.measureText(text).width;
  const exponentOf = (value) => Math.floor(Math.log10(Math.abs(value)) + 1e-9);
  const integers = (low, high) =>
    Array.from({ length: Math.floor(high) - Math.ceil(low) + 1 }, (_, index) => Math.ceil(low) + index);

  function decimal(value, decimals, useGrouping) {
    const digits = Math.min(Math.max(decimals, 0), 20);
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping };
    return (value || 0).toLocaleString("en-US", options); // This turns -0 into 0.
  }

  // Evenly spaced ticks all have the same decimals, and the same power of ten if they need one.
  function evenTicks(low, high, step) {
    const values = integers(low / step, high / step).map((count) => count * step);
    const power = exponentOf(Math.max(step, ...values.map(Math.abs)));
    const texts = values.map((value) => {
      if (power >= -3 && power < 7) return decimal(value, -exponentOf(step), power >= 4);
      return value ? `${decimal(value / 10 ** power, power - exponentOf(step), false)}e${power}` : "0";
    });
    return { values, texts };
  }

  // Ticks at these multiples of every `stride`th power of ten.
  function decadeTicks(low, high, multiples, stride) {
    const values = integers(exponentOf(low) / stride, exponentOf(high) / stride)
      .flatMap((count) => multiples.map((multiple) => multiple * 10 ** (count * stride)))
      .filter((value) => value >= low && value <= high);
    const powers = values.map(exponentOf);
    const isDecimal = powers.every((power) => power >= -4 && power < 7);
    const texts = values.map((value, index) =>
      isDecimal ? decimal(value, -powers[index], powers.at(-1) >= 4) : value.toExponential(0).replace("+", ""));
    return { values, texts };
  }

  // The sets of ticks that an axis could have, from the densest to the sparsest.
  function* candidates(low, high, isLog) {
    if (isLog && high > 8 * low) {
      yield decadeTicks(low, high, [1, 2, 5], 1);
      yield decadeTicks(low, high, [1, 3], 1);
      for (const stride of [1, 2, 3, 5, 10, 20, 50]) yield decadeTicks(low, high, [1], stride);
      return;
    }
    const finest = exponentOf(high - low) - 1;
    for (const power of [finest, finest + 1, finest + 2]) {
      for (const multiple of [1, 2, 5]) yield evenTicks(low, high, multiple * 10 ** power);
    }
  }

  function numberTicks({ type, range }, lengthPx, isAcross) {
    const isLog = type === "log";
    const [low, high] = range.map((end) => (isLog ? 10 ** end : end)).sort((a, b) => a - b);
    const placePx = (value) => (lengthPx * (isLog ? Math.log10(value) : value)) / Math.abs(range[1] - range[0]);
    // Beyond this zoom the numbers themselves cannot tell two ticks apart.
    if (!(high - low > 1e-12 * Math.abs(high) && Number.isFinite(high - low))) return { tickvals: [], ticktext: [] };
    for (const { values, texts } of candidates(low, high, isLog)) {
      const ticktext = texts.map((text) => text.replaceAll("-", "−"));
      const neededPx = isAcross ? Math.max(45, 20 + Math.max(...ticktext.map(widthPx))) : 1.4 * LINE_PX;
      const fits = values.every((value, index) => !index || placePx(value) - placePx(values[index - 1]) >= neededPx);
      if (fits) return { tickvals: values, ticktext };
    }
    return { tickvals: [], ticktext: [] };
  }

  // Breaks a name into lines, after a space or a mark of punctuation where it can. If it is still too
  // long it loses its middle, since names that are alike mostly differ at their ends.
  function wrapped(name, roomPx, mostLines) {
    const lines = [];
    let rest = [...name];
    const fitting = (letters) => {
      const count = letters.findIndex((_, index) => widthPx(letters.slice(0, index + 1).join("")) > roomPx);
      return count < 0 ? letters.length : Math.max(count, 1);
    };
    while (fitting(rest) < rest.length && lines.length < mostLines - 1) {
      const count = fitting(rest);
      const cut = rest.slice(0, count).findLastIndex((letter) => " ,=_/".includes(letter)) + 1;
      lines.push(rest.splice(0, cut > count / 2 ? cut : count).join(""));
    }
    if (fitting(rest) < rest.length) rest = ["…", ...rest.slice(-Math.max(fitting(["…", ...rest.toReversed()]) - 1, 1))];
    // plotly reads tags, entities and $TeX$ in its labels.
    const escaped = (line) => line.replace(/[&<>$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
    return [...lines, rest.join("")].map(escaped).join("<br>");
  }

  // Names below a chart lie flat if each has room. Otherwise they stand upright, and if even that
  // does not fit then only every few are written.
  function columnTicks(names, { range }, lengthPx) {
    const slotPx = lengthPx / Math.abs(range[1] - range[0]);
    const isFlat = slotPx >= Math.min(80, 10 + Math.max(...names.map(widthPx)));
    const stride = isFlat ? 1 : Math.ceil(LINE_PX / slotPx);
    const tickvals = [...names.keys()].filter((index) => index % stride === 0);
    const ticktext = tickvals.map((index) => (isFlat ? wrapped(names[index], slotPx - 10, 3) : wrapped(names[index], 90, 1)));
    return { tickvals, ticktext, tickangle: isFlat ? 0 : -90 };
  }

  function rowTicks(names, chartPx) {
    return { tickvals: [...names.keys()], ticktext: names.map((name) => wrapped(name, 0.42 * chartPx, 2)) };
  }

  // Returns the change of layout. `names` has, for each axis, the names at 0, 1, 2... or none.
  return (chart, names) => {
    const { xaxis, yaxis } = chart.layout;
    const area = chart.querySelector(".nsewdrag");
    const [acrossPx, upPx] = ["width", "height"].map((side) => Number(area.getAttribute(side)));
    const ticks = {
      xaxis: names.xaxis.length ? columnTicks(names.xaxis, xaxis, acrossPx) : numberTicks(xaxis, acrossPx, true),
      yaxis: names.yaxis.length ? rowTicks(names.yaxis, chart.clientWidth) : numberTicks(yaxis, upPx, false),
    };
    return Object.fromEntries(Object.entries(ticks).flatMap(([axis, settings]) =>
      Object.entries(settings).map(([key, value]) => [`${axis}.${key}`, value])));
  };
})();
