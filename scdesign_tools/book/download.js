// A browser shows a linked file from a disk as text, and lets no page read it. It does run
// scripts from there, so beside each notebook lies a script that hands it to `saveNotebook`.
function saveNotebook(name, base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("a.btn-download-source-button[href$='.ipynb']");
  if (!button) return;
  event.preventDefault();
  const script = document.createElement("script");
  script.src = `${button.href}.js`;
  document.head.append(script);
});
