// The charts. Chart.js draws on a canvas, so a user's id can never become markup.

import { short } from "./network.js";

const [BLUE, ORANGE, INK, GREY] = ["#0072b2", "#d55e00", "#22262b", "#8a9099"];

Chart.defaults.animation = false;
Chart.defaults.maintainAspectRatio = false;
Chart.defaults.plugins.legend.labels.boxWidth = 14;
Chart.defaults.plugins.legend.labels.boxHeight = 2;

const cursor = {
  id: "cursor",
  afterDraw({ ctx, chartArea, scales, cursorAt }) {
    if (cursorAt === null || cursorAt === undefined) return;
    ctx.fillStyle = GREY;
    ctx.fillRect(scales.x.getPixelForValue(cursorAt), chartArea.top, 1, chartArea.height);
  },
};

const axis = (text, more = {}) => ({ title: { display: true, text }, beginAtZero: true, ...more });
const curve = (label, key, colour, more = {}) => (
  { label, key, borderColor: colour, backgroundColor: colour, borderWidth: 1.3, pointRadius: 0, data: [], ...more }
);

function overTime(id, y, datasets) {
  const x = axis("Time in the run (s)", { type: "linear", ticks: { maxRotation: 0 } });
  const interaction = { mode: "index", intersect: false };
  return new Chart(id, { type: "line", data: { datasets }, options: { scales: { x, y }, interaction }, plugins: [cursor] });
}

// Returns a function that shows a state, with a cursor at a time or none.
export function drawCharts(network) {
  for (const id of ["shares", "rates", "updates", "flows"]) Chart.getChart(id)?.destroy();
  const charts = [
    overTime("shares", axis("%", { max: 100 }), [
      curve("efficiency", "efficiency", BLUE, { clip: 3 }),
      curve("flow outage", "flow_outage", ORANGE, { clip: 3, borderWidth: 1 }),
    ]),
    overTime("rates", axis(network.unit), [
      curve("optimal", "optimal", INK, { borderDash: [4, 3] }),
      curve("delivered", "delivered", BLUE),
      curve("sent", "sent", ORANGE, { borderWidth: 1 }),
    ]),
    overTime("updates", axis("ms", { grace: "10%" }), [
      curve("the longest since the point before", "update_ms", BLUE, { spanGaps: true }),
      curve("period", "period", INK, { borderDash: [4, 3] }),
    ]),
  ];
  const flows = new Chart("flows", {
    type: "bar",
    data: {
      labels: network.flows.map((id) => short(id, 14)),
      datasets: [
        curve("optimal", "optimal", INK, { type: "line", showLine: false, pointRadius: 2.5 }),
        curve("delivered", "delivered", "#7fb6d9", { borderWidth: 0 }),
      ],
    },
    options: { scales: { x: { grid: { display: false } }, y: axis(network.unit) } },
  });
  return ({ series, frame }, cursorAt) => {
    for (const chart of charts) {
      for (const set of chart.data.datasets) {
        set.data = series.time.map((x, at) => ({ x, y: set.key === "period" ? network.period_ms : series[set.key][at] }));
      }
      chart.cursorAt = cursorAt;
      chart.update();
    }
    for (const set of flows.data.datasets) set.data = frame ? frame[set.key] : [];
    flows.update();
  };
}
