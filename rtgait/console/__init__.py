"""The pages in the browser: the live view, and the console that leads through a visit. See docs/console.md."""
