// Light or dark: the system's choice, until the user makes another.

import { button } from "./dom.js";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const systemTheme = () => (systemIsDark.matches ? "dark" : "light");

/**
 * A browser may forbid storage.
 * @param {(storage: Storage) => string | null | void} use
 */
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export function themeButton() {
  const { dataset } = document.documentElement;
  const apply = () => (dataset.theme = stored((storage) => storage.getItem("theme")) ?? systemTheme());
  systemIsDark.addEventListener("change", apply);
  apply();
  const toggle = button(
    "",
    () => {
      const theme = (dataset.theme = dataset.theme === "dark" ? "light" : "dark");
      stored((storage) =>
        theme === systemTheme() ? storage.removeItem("theme") : storage.setItem("theme", theme),
      );
    },
    "theme",
  );
  toggle.title = toggle.ariaLabel = "Light or dark";
  return toggle;
}
