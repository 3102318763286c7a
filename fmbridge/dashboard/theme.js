// Not a module: it must run before the first paint, or a dark page would flash white.
{
  const KEY = "fmbridge-theme";
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const apply = (theme) => {
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("themechange"));
  };
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null; // storage is switched off, so the choice lasts until a reload
    }
  };
  const restore = () => apply(withStorage((storage) => storage.getItem(KEY)) ?? systemTheme());

  restore();
  system.addEventListener("change", restore);
  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").onclick = () => {
      const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
      withStorage((s) => (theme === systemTheme() ? s.removeItem(KEY) : s.setItem(KEY, theme)));
      apply(theme);
    };
  });
}
