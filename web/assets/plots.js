// Draws each figure from the JSON that follows it.
for (const place of document.querySelectorAll(".plot")) {
  const { data, layout, link } = JSON.parse(place.nextElementSibling.textContent);
  const look = {
    height: 380,
    margin: { l: 56, r: 24, t: 28, b: 48 },
    font: { family: getComputedStyle(place).fontFamily, size: 13, color: "#22303c" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
  };
  const options = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [data[0]?.type === "sunburst" ? ["toImage"] : ["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg" },
  };
  place.style.height = `${layout.height ?? look.height}px`;
  Plotly.newPlot(place, data, { ...look, ...layout }, options).then(() => {
    if (link && "served" in document.body.dataset) {
      place.on("plotly_click", ({ points }) => location.assign(link + points[0].customdata));
    }
    place.classList.add("drawn");
  });
}
