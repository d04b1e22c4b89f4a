// The worker that paces the page.

setInterval(() => postMessage(null), 250);
