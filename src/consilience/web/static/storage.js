// What the browser keeps for us. It may be full or switched off, and the page then does without.

const FORMAT = 1;

export function recall(key, store = "localStorage") {
  try {
    const kept = JSON.parse(window[store].getItem(`consilience:${key}`));
    return kept?.format === FORMAT ? kept.value : null;
  } catch {
    return null;
  }
}

/** Null forgets it. Says whether it was kept. */
export function remember(key, value, store = "localStorage") {
  try {
    window[store].removeItem(`consilience:${key}`);
    if (value !== null) window[store].setItem(`consilience:${key}`, JSON.stringify({ format: FORMAT, value }));
    return true;
  } catch {
    return false;
  }
}

export const THIS_TAB = "sessionStorage";
