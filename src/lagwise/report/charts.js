// Unpacks the figures and Plotly, draws each chart, and keeps it fitted to its box.
(async () => {
  const DAY = 864e5;
  const boxes = [...document.querySelectorAll("[data-chart]")];
  const box = (name) => boxes.find((each) => each.dataset.chart === name);
  // Times are on the series' clock. Reading them as UTC keeps the browser's zone out of it.
  const toTime = (text) => Date.parse(text.replace(" ", "T").replace(/^(.{10})$/, "$1T00").replace(/T(\d\d)$/, "T$1:00") + "Z");
  const toText = (time) => new Date(time).toISOString().slice(0, 16);

  function unpack(id) {
    const text = atob(document.getElementById(id).textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"))).text();
  }

  function fit() {
    for (const each of boxes) {
      const width = each.clientWidth;
      if (each.layout && width && each.layout.width !== width) Plotly.relayout(each, { width });
    }
  }

  // Lets the forecast chart move through the test period, with its load axis fitted to the view.
  function steer(chart, errors, buttons) {
    const times = chart.data[0].x.map(toTime);
    const [first, last] = [times[0], times.at(-1)];
    const view = () => chart.layout.xaxis.range.map(toTime);

    function follow() {
      const [from, to] = view();
      let [low, high] = [Infinity, -Infinity];
      for (const { y } of chart.data) {
        y.forEach((value, i) => {
          if (value === null || times[i] < from || times[i] > to) return;
          [low, high] = [Math.min(low, value), Math.max(high, value)];
        });
      }
      const room = 0.05 * (high - low);
      if (room > 0) Plotly.relayout(chart, { "yaxis.range": [low - room, high + room] });
      const shade = {
        type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, fillcolor: "#e6eefa", line: { width: 0 },
        x0: toText(Math.max(from, first) - DAY / 2), x1: toText(Math.min(to, last) - DAY / 2),
      };
      Plotly.relayout(errors, { shapes: from > first || to < last ? [shade] : [] });
    }

    function show(centre, length) {
      length = Math.min(length, last - first);
      const from = Math.max(first, Math.min(centre - length / 2, last - length));
      if (length) Plotly.relayout(chart, { "xaxis.range": [toText(from), toText(from + length)] });
    }

    chart.on("plotly_relayout", (change) => {
      if (Object.keys(change).some((key) => key.startsWith("xaxis"))) follow();
    });
    const near = buttons ? 3 * DAY : 24 * (times[1] - first);
    errors.on("plotly_click", ({ points }) => show(toTime(points[0].x) + DAY / 2, near));
    if (buttons) {
      buttons.hidden = false;
      buttons.addEventListener("click", ({ target }) => {
        const [from, to] = view();
        if (target.dataset.days) show(to >= last ? last : (from + to) / 2, target.dataset.days * DAY);
      });
    }
    // Two weeks of peaks are a blur on a phone.
    if (buttons && chart.clientWidth < 500) show(view()[1] - 2 * DAY, 4 * DAY);
    else follow();
  }

  function printing(on) {
    // A browser lays out the paper without telling the page its width, so the page takes it on first.
    document.documentElement.classList.toggle("paper", on);
    for (const details of document.querySelectorAll("details:not(.screen)")) details.open = on;
    fit();
  }

  try {
    if (!window.Plotly) {
      const script = document.createElement("script");
      script.textContent = await unpack("plotly-gzip");
      document.head.append(script);
    }
    const { figures, shared } = JSON.parse(await unpack("figures-gzip"));
    const config = { displayModeBar: false, showTips: false, doubleClick: "autosize", typesetMath: false };
    for (const each of boxes) {
      const { data, layout } = figures[each.dataset.chart];
      for (const trace of data) if (typeof trace.x === "number") trace.x = shared[trace.x];
      // A finger on a chart should scroll the page.
      if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
      await Plotly.newPlot(each, data, { ...layout, width: each.clientWidth }, config);
      if (each.dataset.chart === "error_over_time" && each.closest("#forecasts")) {
        steer(box("forecast"), each, document.querySelector(".ranges"));
      }
      // Let the browser paint the charts that are done.
      await new Promise((resume) => setTimeout(resume));
    }
    new ResizeObserver(() => requestAnimationFrame(fit)).observe(document.body);
    addEventListener("beforeprint", () => printing(true));
    addEventListener("afterprint", () => printing(false));
    document.body.dataset.drawn = "all";
  } catch (error) {
    const cause = window.Plotly || document.getElementById("plotly-gzip")
      ? "This browser could not draw the chart."
      : "This chart needs the file plotly.min.js beside the page.";
    for (const each of boxes) if (!each.data) each.textContent = cause;
    throw error;
  }
})();
