// Draws the charts one at a time, those in view first, so that the page answers from the start.
(() => {
  const axis = {
    zeroline: false, gridcolor: "#e9edf1", linecolor: "#9aa5b1", showline: true,
    ticklabelstandoff: 6, tickangle: 0, title: { standoff: 6, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family: "system-ui, sans-serif", size: 11, color: "#4a5563" },
      margin: { l: 64, r: 20, t: 10, b: 52 },
      showlegend: false,
      hoverlabel: { namelength: -1 },
      xaxis: { ...axis, automargin: "bottom", hoverformat: ".6~g", spikethickness: 1 },
      yaxis: { ...axis, automargin: "left" },
    },
  };
  const config = {
    responsive: true, displaylogo: false, showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
  };

  const charts = [...document.querySelectorAll(".chart")];
  const figures = new Map(charts.map((each) => [each, JSON.parse(each.nextElementSibling.textContent)]));
  const inView = new Set();
  const undrawn = new Set(charts);
  const zooms = new Map(); // By link: the x range that its charts share, or null for all of it.
  const behind = new Set(); // Charts that take their link's zoom when they come into view.

  // A chart is marked busy from any change of its size or its ranges until its ticks suit them.
  const needsTicks = (chart) => !undrawn.has(chart) && chart.ariaBusy === "true";

  async function draw(chart) {
    const { data, layout, link } = figures.get(chart);
    undrawn.delete(chart);
    // plotly's own ticks would only be replaced.
    for (const name of ["xaxis", "yaxis"]) layout[name].tickvals = [];
    await Plotly.newPlot(chart, data, { ...layout, template }, config);
    chart.on("plotly_relayout", (change) => {
      const isZoom = Object.keys(change).some((key) => /^xaxis\.(auto)?range/.test(key));
      if (link !== null && isZoom) {
        zooms.set(link, chart.layout.xaxis.autorange ? null : [...chart.layout.xaxis.range]);
        charts.filter((each) => each !== chart && figures.get(each).link === link).forEach((each) => behind.add(each));
      }
      chart.ariaBusy = true;
      work();
    });
  }

  // `update` raises no relayout event, so the zoom does not echo.
  function follow(chart) {
    const range = zooms.get(figures.get(chart).link);
    behind.delete(chart);
    chart.ariaBusy = true;
    return Plotly.update(chart, {}, range ? { "xaxis.range": [...range] } : { "xaxis.autorange": true });
  }

  // Long labels widen a margin, which leaves less room for the other axis. So the ticks are chosen
  // again until they no longer change, which a few rounds ensure.
  async function label(chart) {
    let previous;
    for (let round = 0; round < 4; round++) {
      const ticks = ticksOf(chart, figures.get(chart).names);
      if (JSON.stringify(ticks) === previous) break;
      previous = JSON.stringify(ticks);
      await Plotly.update(chart, {}, ticks);
    }
    chart.ariaBusy = false;
  }

  let isWorking = false;
  async function work() {
    if (isWorking) return;
    isWorking = true;
    for (;;) {
      const chart =
        charts.find(needsTicks) ??
        charts.find((each) => inView.has(each) && (undrawn.has(each) || behind.has(each))) ??
        charts.find((each) => undrawn.has(each) && each.closest("details").open);
      if (!chart) break;
      if (undrawn.has(chart)) await draw(chart);
      else if (behind.has(chart)) await follow(chart);
      await label(chart);
      await new Promise((resume) => setTimeout(resume));
    }
    isWorking = false;
  }

  function toggle(button) {
    const name = JSON.parse(button.dataset.name);
    const visible = button.ariaPressed !== "true";
    button.ariaPressed = visible;
    for (const chart of button.closest("details").querySelectorAll(".chart")) {
      const { data, layout } = undrawn.has(chart) ? figures.get(chart) : chart;
      for (const each of [...data, ...(layout.shapes ?? [])]) {
        if (each.legendgroup === name) each.visible = visible;
      }
      if (!undrawn.has(chart)) Plotly.redraw(chart);
      chart.ariaBusy = true;
    }
    work();
  }

  // Without this a crowded table breaks a number at its minus sign, gives a sentence the width of one
  // word, and gives a hash all that it asks for.
  for (const cell of document.querySelectorAll("th, td")) {
    cell.classList.toggle("word", /^\S{1,24}$/.test(cell.textContent));
    cell.classList.toggle("wordy", cell.textContent.length > 24);
    cell.classList.toggle("breakable", /\S{45}/.test(cell.textContent));
  }

  const observer = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    work();
  }, { rootMargin: "200px" });
  charts.forEach((chart) => observer.observe(chart));
  document.querySelectorAll("details").forEach((section) => section.addEventListener("toggle", work));
  document.querySelectorAll(".legend button").forEach((button) => button.addEventListener("click", () => toggle(button)));
})();
