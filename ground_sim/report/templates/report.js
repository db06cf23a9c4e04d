// Draws the charts one at a time, those in view first, so that the page answers from the start.
(() => {
  const axis = {
    zeroline: false, gridcolor: "#e9edf1", linecolor: "#9aa5b1", showline: true,
    exponentformat: "e", minexponent: 5, title: { standoff: 6, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family: "system-ui, sans-serif", size: 11, color: "#4a5563" },
      margin: { l: 64, r: 16, t: 6, b: 44 },
      showlegend: false,
      hoverlabel: { namelength: -1 },
      xaxis: { ...axis, hoverformat: ".6~g", spikethickness: 1 },
      yaxis: { ...axis, hoverformat: ".5~g" },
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

  async function draw(chart) {
    const { data, layout, link } = figures.get(chart);
    undrawn.delete(chart);
    await Plotly.newPlot(chart, data, { ...layout, template }, config);
    chart.on("plotly_relayout", (change) => {
      const isZoom = Object.keys(change).some((key) => /^xaxis\.(auto)?range/.test(key));
      if (link === null || !isZoom) return;
      zooms.set(link, chart.layout.xaxis.autorange ? null : [...chart.layout.xaxis.range]);
      charts.filter((each) => each !== chart && figures.get(each).link === link).forEach((each) => behind.add(each));
      work();
    });
  }

  // `update` raises no relayout event, so the zoom does not echo.
  function follow(chart) {
    const range = zooms.get(figures.get(chart).link);
    behind.delete(chart);
    return Plotly.update(chart, {}, range ? { "xaxis.range": [...range] } : { "xaxis.autorange": true });
  }

  let isWorking = false;
  async function work() {
    if (isWorking) return;
    isWorking = true;
    for (;;) {
      const chart =
        charts.find((each) => inView.has(each) && (undrawn.has(each) || behind.has(each))) ??
        charts.find((each) => undrawn.has(each) && each.closest("details").open);
      if (!chart) break;
      await (undrawn.has(chart) ? draw(chart) : follow(chart));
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
    }
  }

  const observer = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
    work();
  }, { rootMargin: "200px" });
  charts.forEach((chart) => observer.observe(chart));
  document.querySelectorAll("details").forEach((section) => section.addEventListener("toggle", work));
  document.querySelectorAll(".legend button").forEach((button) => button.addEventListener("click", () => toggle(button)));
})();
