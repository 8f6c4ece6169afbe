// Swaps in a fresh copy of the page every two seconds, and says so when there is none to be had.
async function refresh() {
  const lost = document.getElementById("lost");
  try {
    // Without any credentials in the address, which fetch refuses.
    const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(10000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const part of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(part.id).innerHTML;
      // A part that has not changed keeps its selection and scroll position.
      if (part.innerHTML !== fresh) part.innerHTML = fresh;
    }
    document.title = page.title;
    lost.hidden = true;
  } catch {
    lost.hidden = false;
  }
  setTimeout(refresh, 2000);
}

setTimeout(refresh, 2000);
