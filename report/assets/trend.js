// @ts-check
// Draws each `.trend` element's figures by night. The table below the charts serves readers without scripts.

/** @typedef {{ label: string, values: (number | null)[] }} TrendSeries */
/** @typedef {{ nights: string[], unit: string, series: TrendSeries[] }} Trend */

/** @param {HTMLElement} holder */
function drawTrend(holder) {
  const { nights, unit, series } = /** @type {Trend} */ (embedded(`${holder.id}-data`));
  /** @type {uPlot.Series[]} */
  const lines = series.map(({ label, values }, index) => ({
    ...themedLine(label, index),
    // Away from the pointer, the legend gives the latest night.
    value: (_chart, _value, _line, at) => {
      const value = values[at ?? nights.length - 1];
      return typeof value === "number" ? `${grouped(value)}${unit}` : "–";
    },
  }));
  const incrs = [1, 2, 3, 5, 7, 10, 15, 30];
  drawChart(
    holder,
    {
      height: 200,
      cursor: { drag: { x: false, y: false }, y: false },
      padding: [8, 36, 0, 0],
      scales: { x: { time: false }, y: { range: (_chart, _least, most) => [0, most > 0 ? most * 1.1 : 1] } },
      axes: [
        themedAxis({ size: 30, space: 80, incrs, values: (_, ticks) => ticks.map((at) => nights[at] ?? "") }),
        numberAxis(grouped, { size: 48 }),
      ],
      series: [{ label: "night", value: (_chart, _value, _line, at) => nights[at ?? nights.length - 1] ?? "" }, ...lines],
    },
    [nights.map((_, index) => index), ...series.map(({ values }) => values)],
  );
}

for (const holder of document.querySelectorAll("div.trend")) drawTrend(/** @type {HTMLElement} */ (holder));
