// The search box is a text area, because a one-line field would join the lines of a pasted record.
const box = document.querySelector("header textarea");
box?.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && !event.shiftKey && !event.isComposing) {
    event.preventDefault();
    box.form.requestSubmit();
  }
});
box?.addEventListener("input", () => box.classList.toggle("record", box.value.trim().includes("\n")));
if (box && location.pathname === "/find") {
  const asked = new URLSearchParams(location.search).get("q") ?? "";
  box.value = asked.includes("\n") ? "" : asked;
}
