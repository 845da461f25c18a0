import { useLayoutEffect, useState } from "preact/hooks";
import { recall, remember } from "../preferences.js";

/** The system's theme, until the person chooses one. Gives the function that changes to the other. */
export function useTheme(): () => void {
  const [chosen, setChosen] = useState(() => recall("theme"));
  useLayoutEffect(() => {
    if (chosen) document.documentElement.dataset.theme = chosen;
  }, [chosen]);
  return () => {
    const isDark = chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
    remember("theme", isDark ? "light" : "dark");
    setChosen(isDark ? "light" : "dark");
  };
}
