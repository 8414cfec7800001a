// The speaker's window copies the notes without MathJax's styles. It would show every formula
// twice, once drawn and once as the MathML that is meant for screen readers.
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  document.querySelectorAll("aside.notes mjx-assistive-mml").forEach((copy) => copy.remove());
});
