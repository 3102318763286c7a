// What the page shows, kept in the URL's fragment so that it can be sent to a colleague.
// A link only selects. Nothing in it is ever written, started or read as raw memory.

const TOKEN_KEY = "fmbridge-token";
const READABLE = /%(3A|5B|5D|2C)/g;
/** Safari throws if the history is replaced too often. */
const SAVE_MS = 100;

const values = new URLSearchParams(location.hash.slice(1));
let path = location.pathname;
let timer = null;

// Only the user changes the fragment in a way that fires this, by pasting another link.
addEventListener("hashchange", () => location.reload());

function save() {
  timer ??= setTimeout(() => {
    timer = null;
    history.replaceState(null, "", selection.link);
  }, SAVE_MS);
}

export const selection = {
  has: (key) => values.has(key),
  text: (key, fallback = "") => values.get(key) ?? fallback,
  list: (key) => [...new Set(values.getAll(key).filter(Boolean))],

  /** The link's value if it is among `choices`. */
  choice(key, choices, fallback = choices[0]) {
    return choices.find((each) => String(each) === values.get(key)) ?? fallback;
  },

  /** A value that equals `fallback` stays out of the link. */
  set(key, value, fallback = "") {
    if (String(value) === String(fallback)) values.delete(key);
    else values.set(key, value);
    save();
  },

  /** An empty list stays in the link: the user wants nothing, not the default. */
  setList(key, list) {
    values.delete(key);
    for (const value of list.length ? list : [""]) values.append(key, value);
    save();
  },

  setPath(boardPath) {
    if (path === boardPath) return;
    path = boardPath;
    save();
  },

  get link() {
    const fragment = values.toString().replace(READABLE, decodeURIComponent);
    return location.origin + path + (fragment && `#${fragment}`);
  },
};

/** Return the tab's token. One that came in the address is taken out of it. */
export function takeToken() {
  const given = new URLSearchParams(location.search).get("token") ?? values.get("token");
  values.delete("token");
  history.replaceState(null, "", selection.link);
  if (given) keepToken(given);
  try {
    return given ?? sessionStorage.getItem(TOKEN_KEY);
  } catch {
    return null;
  }
}

export function keepToken(token) {
  try {
    sessionStorage.setItem(TOKEN_KEY, token);
  } catch {
    // Storage is switched off, so a reload asks again.
  }
}
