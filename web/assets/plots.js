// Draws each figure from the JSON that follows it.
function draw(place) {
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
  if (layout.height > 600) {
    place.style.minWidth = "760px"; // too dense to shrink, so on a phone it scrolls
    place.parentElement.style.overflowX = "auto";
  } else if (place.clientWidth < 420) {
    Object.assign(look.margin, { l: 40, r: 8 });
    look.font.size = 11;
  }
  place.style.height = `${layout.height ?? look.height}px`;
  Plotly.newPlot(place, data, { ...look, ...layout }, options).then(() => {
    if (link && "served" in document.body.dataset) {
      place.on("plotly_click", ({ points }) => location.assign(link + points[0].customdata));
    }
    place.classList.add("drawn");
  });
}

// A report may have a thousand figures, so all but the first wait until they are scrolled near.
const DRAWN_AT_ONCE = 30;
const nearing = new IntersectionObserver(
  (entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      nearing.unobserve(target);
      draw(target);
    }
  },
  { rootMargin: "1000px" },
);
document.querySelectorAll(".plot").forEach((place, at) => (at < DRAWN_AT_ONCE ? draw(place) : nearing.observe(place)));
