"use strict";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

function axis(title, own) {
  return {
    title: { text: title, standoff: 8 },
    tickfont: { size: 11 },
    automargin: true,
    gridcolor: "#edf0f3",
    zerolinecolor: "#b6bfc9",
    exponentformat: "none",
    separatethousands: true,
    ...own,
  };
}

function draw(plot, chart, view) {
  const layout = {
    font: { family: getComputedStyle(plot).fontFamily, size: 12, color: "#1c2733" },
    margin: { l: 56, r: 12, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    barmode: "relative",
    ...chart.layout,
    xaxis: axis(chart.xTitle, chart.layout.xaxis),
    yaxis: axis(view.yTitle, chart.layout.yaxis),
  };
  const data = view.data.map((trace) => ({ x: chart.x, ...trace }));
  // Plotly writes its ranges into what it is given, and the next view must not inherit them.
  return Plotly.newPlot(plot, structuredClone(data), structuredClone(layout), CONFIG);
}

async function drawAll() {
  const charts = JSON.parse(document.getElementById("charts").textContent);
  for (const [index, figure] of document.querySelectorAll(".chart").entries()) {
    const chart = charts[index];
    const menu = figure.querySelector("select");
    const show = () => draw(figure.querySelector(".plot"), chart, chart.views[menu?.selectedIndex ?? 0]);
    menu?.addEventListener("change", show);
    await show();
    await new Promise((resume) => setTimeout(resume)); // Let the browser paint what is ready.
  }
  document.body.classList.add("drawn");
}

drawAll();
